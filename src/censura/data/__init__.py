"""Censored values, formulas, table reading and datasets."""
