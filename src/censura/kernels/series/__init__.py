"""The sequential filter of a censored autoregression."""
