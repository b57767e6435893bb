"""Kernels of large spatial fields."""
