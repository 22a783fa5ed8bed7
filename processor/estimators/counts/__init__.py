"""Counts of vertices and edges."""
