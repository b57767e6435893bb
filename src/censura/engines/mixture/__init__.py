"""Finite mixtures, which combine the terms of their components."""
