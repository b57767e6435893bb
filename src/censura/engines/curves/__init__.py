"""Adaptive quadrature over random effects that enter a curve nonlinearly."""
