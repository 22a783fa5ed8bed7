"""Graph-agnostic building blocks with bounded state."""
