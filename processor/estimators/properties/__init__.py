"""Property testers."""
