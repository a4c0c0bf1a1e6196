"""The cross-entropy method, and the family of laws that Lam fits with it."""
