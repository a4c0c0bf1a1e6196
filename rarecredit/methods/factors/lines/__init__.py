"""Integrating out one direction of the factors, for the method `conditional`."""
