"""Bytes in, bytes out. Nothing here knows of estimators, and nothing here is public API."""
