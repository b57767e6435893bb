"""Answers on a fit and on a posterior: their public methods, and what the models tell them."""
