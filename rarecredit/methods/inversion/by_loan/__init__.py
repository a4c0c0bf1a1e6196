"""Contributions: one leave-one-out pass, read at each level."""
