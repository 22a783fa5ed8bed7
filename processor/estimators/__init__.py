"""Estimators, one package a family. They are pure: no input or output, no clock, no event loop."""
