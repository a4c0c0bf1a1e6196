"""Exponential tilts: finding one, and weighting the scenarios that were drawn under it."""
