"""The modes of a large loss: the likeliest values of the factors behind it.

`bound` is the function to minimise, on a `coarse_book`. `descent` finds one minimum, `search` finds
them all, and `mode_map` gathers those of several losses for a sampler.
"""

from rarecredit.methods.factors.modes.search import Modes, find_modes, shortest_to_mean

__all__ = ["Modes", "find_modes", "shortest_to_mean"]
