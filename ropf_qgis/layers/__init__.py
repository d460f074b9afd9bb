"""Between the layers of a project and plain data."""
