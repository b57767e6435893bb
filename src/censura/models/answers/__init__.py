"""The public methods that report answers: on a fit, and on a model for its posterior."""
