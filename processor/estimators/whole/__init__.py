"""Methods that keep the whole graph while it fits, and a sketch after that."""
