"""Laplace transforms of a loss, given the factors."""
