"""The engine of autoregressions, which is linear in the length of the series."""
