"""Maximum likelihood: the fitters, information matrices, profiles, and the runner of many fits."""
