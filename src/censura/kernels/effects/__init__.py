"""Integrals over nested random effects, given which a group's cells are independent."""
