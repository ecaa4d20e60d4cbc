"""HTTP: its limits, rate limits, the SSRF guard and downloads."""
