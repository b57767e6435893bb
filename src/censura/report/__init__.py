"""Plots, HTML pages, and the writing of result files."""
