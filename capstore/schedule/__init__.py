"""Running unattended: the TOML file, and the jobs that it lists."""
