"""Results as styled layers. Nothing here needs the QGIS window."""
