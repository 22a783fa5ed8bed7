"""The stored format, and the stores that keep it."""
