"""Degrees, and what follows from them alone."""
