"""Moment estimates. Counts are (..., years); a year with too few obligors is left out."""

import numpy as np

from rarecredit.arrays import Floats


def default_correlation(pd: Floats, joint_pd: Floats) -> Floats:
    """0 where the pd is 0 or 1, since nothing varies there."""
    variance = pd * (1 - pd)
    return np.divide(joint_pd - pd**2, variance, out=np.zeros_like(variance), where=variance > 0)


def yearly_shares(obligors: Floats, defaults: Floats) -> Floats:
    """The shares of obligors, and of pairs of them, that defaulted: (2, ..., years)."""
    rate = defaults / np.where(obligors > 0, obligors, np.nan)
    return np.array([rate, rate * (defaults - 1) / np.where(obligors > 1, obligors - 1, np.nan)])


def estimate_moments(obligors: Floats, defaults: Floats) -> Floats:
    """The pd and the joint pd, (2, ...)."""
    return np.asarray(np.nanmean(yearly_shares(obligors, defaults), axis=-1) + 0.0)  # Not -0.0.


def covariance_of_means(yearly: Floats) -> Floats:
    """The (2, 2) covariance of one group's estimates, from their spread over the years."""
    years = np.isfinite(yearly).sum(axis=1, keepdims=True)
    deviations = np.nan_to_num(yearly - np.nanmean(yearly, axis=1, keepdims=True))
    influence = deviations / np.sqrt(years * (years - 1))
    return np.asarray(influence @ influence.T)
