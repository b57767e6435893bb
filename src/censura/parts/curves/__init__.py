"""A nonlinear mean: its expression, the named curves, its effects and its errors."""
