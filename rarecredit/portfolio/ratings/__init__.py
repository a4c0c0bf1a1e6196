"""Ratings: what their labels mean, and files of their transitions."""
