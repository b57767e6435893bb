"""What the fitters need of a model: parameters, blocks, families and correlations."""
