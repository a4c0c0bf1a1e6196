"""The default method, which chooses among the others."""

from rarecredit.methods.auto.method import Auto, splits_quickly

__all__ = ["Auto", "splits_quickly"]
