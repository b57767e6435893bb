"""Probabilities, gradients, moments and draws of boxes under elliptical laws."""
