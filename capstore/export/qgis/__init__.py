"""What QGIS reads: styles, and a project over the live views. None of it needs QGIS."""
