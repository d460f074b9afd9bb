"""What a report says, as plain data. The QGIS plugin sets it on pages."""
