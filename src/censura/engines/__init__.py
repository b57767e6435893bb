"""Engines integrate out what was not seen. `protocol` says what each must give."""
