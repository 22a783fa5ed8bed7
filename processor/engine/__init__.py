"""Actors, barriers, windows and commits: everything between the sources and the sinks."""
