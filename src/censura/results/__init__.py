"""What one asks of a fit or a posterior: intervals, predictions, imputations and tests."""
