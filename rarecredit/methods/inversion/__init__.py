"""Laplace inversion: obligors' own risk is integrated out, and only the factors leave an error."""
