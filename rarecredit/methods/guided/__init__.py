"""The zero-variance approximations: one sampler, many rules for its default probability."""
