"""Spatial fields: dense for a few thousand rows, and by neighbours beyond."""
