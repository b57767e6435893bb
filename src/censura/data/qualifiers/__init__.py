"""Recognising the columns that qualify a result: its flags, limits and units."""
