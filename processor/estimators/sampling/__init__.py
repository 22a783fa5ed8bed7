"""Samples of a graph that survive deletions, and the vertex-sample method built on them."""
