"""Sources that are read again and again: URLs, listings, folders and streams."""
