"""Exposures large enough to decide a loss: which they are, and how samplers draw them."""
