"""The directions of the factors in which a loss grows, and guesses at its modes.

A mode is a locally likeliest value of the factors z, given a large loss. Throughout, obligor k is
in the group `group[k]`, and meets the factors through `loadings[group[k]] @ z`. Its `harm[k]` is
how much is at stake on it: positive if it loses when that term falls, and negative if it gains.
"""

import math

import numpy as np
from scipy import linalg

from rarecredit.arrays import Floats, Ints
from rarecredit.numerics.subsample import systematic_sample

_TYPICAL_DEPTH = 3.0  # standard deviations: a loss of about one year in a thousand
# Of each sign. Together they share half of a first pilot, so that each gets some ten points.
_MOST_GROUPS = 40
_MOST_MOMENT_GROUPS = 16_384  # which tell a second moment to about 1%


def harmful_direction(loadings: Floats, group: Ints, harm: Floats) -> Floats:
    """The unit vector along which the whole book suffers: minus the sum of harm times loadings.

    Where that sum cancels out, no direction stands out, and it is down the first factor.
    """
    gradient = -np.bincount(group, harm, len(loadings)) @ loadings
    length = np.linalg.norm(gradient)
    if length <= 1e-9 * np.abs(harm).sum():
        return np.asarray(-np.eye(1, loadings.shape[1])[0])
    return np.asarray(gradient / length)


def group_directions(
    loadings: Floats, group: Ints, harm: Floats, most: int = _MOST_GROUPS, least_harm: float = 0.0
) -> Floats:
    """Rows along which one group suffers, for the `most` of each sign with the most at stake."""
    directions = []
    for sign in (1, -1):
        stakes = np.bincount(group, np.maximum(sign * harm, 0), len(loadings))
        riskiest = np.argsort(-stakes, kind="stable")[:most]
        directions.append(-sign * loadings[riskiest[stakes[riskiest] > least_harm]])
    return np.vstack(directions)


def guess_modes(
    loadings: Floats, group: Ints, harm: Floats, *, shock: bool, depth: float = _TYPICAL_DEPTH
) -> Floats:
    """Rows about `depth` from the origin: the whole book suffers, or one of its groups does.

    With a `shock`, as in the t model, there is a last coordinate whose low values harm everyone.
    Each guess then owes half of its rarity to the shock. Two more owe it none, and all.
    """
    whole_book = harmful_direction(loadings, group, harm)
    guesses = np.vstack([whole_book, group_directions(loadings, group, harm)])
    if shock:
        with_shock = np.pad(guesses, ((0, 0), (0, 1)), constant_values=-1) / math.sqrt(2)
        factors_alone = np.append(whole_book, 0)
        shock_alone = np.append(np.zeros_like(whole_book), -1)
        guesses = np.vstack([with_shock, factors_alone, shock_alone])
    return depth * guesses


def principal_axes(loadings: Floats, group: Ints, harm: Floats, *, shock: bool) -> Floats:
    """Orthonormal columns: the eigenvectors of the loadings' second moment, weighted by the stakes.

    The mean loss has about that matrix for its second derivatives. So the first few axes hold most
    of its curvature, and they hardly interact. A `shock` keeps its own axis, the last.
    """
    stakes = np.bincount(group, np.abs(harm), len(loadings)).astype(float)
    some, counts = systematic_sample(stakes + 1e-300, _MOST_MOMENT_GROUPS)
    moment = (loadings[some].T * (stakes[some] * counts)) @ loadings[some]
    # Ties would otherwise be settled differently from one processor to another.
    moment += np.diag(np.linspace(1e-6, 0, len(moment))) * (np.trace(moment) or 1)
    axes = with_settled_signs(np.linalg.eigh(moment)[1][:, ::-1])
    return np.asarray(linalg.block_diag(axes, 1.0) if shock else axes)


def with_settled_signs(axes: Floats) -> Floats:
    """An eigenvector's sign is arbitrary, and would differ from one processor to another."""
    return np.asarray(axes * np.where(np.cos(np.arange(len(axes))) @ axes < 0, -1, 1))


def basis_along(direction: Floats) -> Floats:
    """Orthonormal columns, the first of which is the unit vector `direction`.

    It is a Householder reflection, so the other columns stay near the factors' own axes.
    """
    nearest = int(np.abs(direction).argmax())
    mirror = direction.copy()
    mirror[nearest] += np.sign(direction[nearest])
    basis = np.eye(len(direction)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
    basis[:, nearest] = direction
    # Sobol's first dimensions are its most even, so they go to the factors that matter most.
    return np.asarray(basis[:, np.argsort(-np.abs(direction), kind="stable")])
