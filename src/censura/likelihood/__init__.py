"""Maximum likelihood: EM, MCEM, SAEM and quasi-Newton steps, and their result."""
