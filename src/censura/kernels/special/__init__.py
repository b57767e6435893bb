"""Special functions: the normal, t and gamma laws, with their derivatives."""
