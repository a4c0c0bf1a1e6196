"""Whole jobs, from input to results folder. The commands and the Python API share them."""
