"""Sources that are read again and again: addresses, listings, folders and streams."""
