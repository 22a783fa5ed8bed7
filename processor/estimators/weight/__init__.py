"""The weight of a minimum spanning forest."""
