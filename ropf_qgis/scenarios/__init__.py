"""Scenarios: layers of changes to the network, kept in a GeoPackage beside the project."""
