"""The web server of --http: probes, metrics, the latest estimates and a dashboard."""
