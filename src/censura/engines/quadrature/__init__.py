"""Adaptive quadrature over nested random effects, at a cost that is linear in rows."""
