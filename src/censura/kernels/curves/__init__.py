"""Nonlinear curves: a program for the expression, and its integral over the effects."""
