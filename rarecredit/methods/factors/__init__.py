"""Estimators that steer, or integrate out, the common factors."""
