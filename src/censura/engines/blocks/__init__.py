"""The engine of independent elliptical blocks: rows, subjects, or one small field."""
