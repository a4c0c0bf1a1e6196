"""The split of VaR among loans, where a window of losses about VaR has to stand in for it."""

import numpy as np

from rarecredit.arrays import Floats
from rarecredit.measures.caveats import Caveat

# If halving the window moves this share of VaR from loan to loan, the split rests on the window.
_MOST_MOVED = 0.05
_NOISE_ERRORS = 3  # standard errors of a move that are put down to noise


def scaled_to(total: float, values: Floats, loans: int) -> Floats:
    """The first `loans` values then add up to the total. Any groups follow them."""
    added = values[:loans].sum()
    return values * (total / added) if added else values


def split_in_window(
    var: float,
    var_error: float,
    narrow: Floats,
    wide: Floats,
    noise: Floats,
    loans: int,
    *,
    is_lumpy: bool = False,
) -> tuple[tuple[Floats, Floats], tuple[Caveat, ...]]:
    """The shares of VaR with their errors, and any warning. Groups follow the `loans`.

    `narrow` and `wide` are the mean losses in two windows, and `noise` is the error of the first.
    A window's mean loss is near VaR but not on it, so its split is scaled to add up. The change
    from one window to the other stands for the bias of using one. A window that `is_lumpy` holds
    a few unlike atoms, and then tells little of the one at VaR.
    """
    narrow, wide = scaled_to(var, narrow, loans), scaled_to(var, wide, loans)
    gross = np.abs(narrow[:loans]).sum()
    moves_with_var = np.nan_to_num(var_error) * narrow / (gross or np.inf)
    errors = np.sqrt(noise**2 + (narrow - wide) ** 2 + moves_with_var**2)
    beyond_noise = np.maximum(np.abs(narrow - wide) - _NOISE_ERRORS * np.nan_to_num(noise), 0)
    is_erratic = is_lumpy or beyond_noise[:loans].sum() / 2 > _MOST_MOVED * gross
    return (narrow, errors), (Caveat("var_split_erratic"),) if is_erratic else ()
