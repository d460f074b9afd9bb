"""Finding and installing the Python libraries that QGIS does not bring."""
