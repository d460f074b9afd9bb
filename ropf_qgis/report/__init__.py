"""The report as a QGIS print layout. Only its dock page needs the QGIS window."""
