"""Rare, large losses of credit portfolios."""
