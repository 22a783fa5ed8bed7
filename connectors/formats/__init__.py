"""From bytes to columns, one module a format."""
