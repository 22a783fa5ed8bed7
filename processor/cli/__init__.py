"""The `edgegauge` command."""
