"""Translate a PyMC model into a program that one cached kernel runs, with nothing to compile."""
