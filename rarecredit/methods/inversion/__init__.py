"""Laplace inversion: obligors' own risk is integrated out, and only the factors leave an error.

docs/architecture.md lists its steps, with the file of each.
"""
