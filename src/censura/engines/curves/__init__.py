"""Adaptive quadrature over random effects that enter a curve nonlinearly.

A subject has a *copy* for each node of its mixing variable, and so one in a normal family. Each
copy has its own rule over the effects: a rung of a *ladder* of ever finer ones.
"""
