"""Elliptical and skew distributions, with their truncated and folded forms."""
