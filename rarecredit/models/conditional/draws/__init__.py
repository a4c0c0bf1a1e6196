"""Kernels that draw a loss given the factors, with or without a tilt."""
