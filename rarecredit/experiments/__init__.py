"""Configs, the grid, scheduling and stored results."""
