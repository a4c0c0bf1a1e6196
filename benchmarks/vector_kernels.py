"""Whether the hot kernels of inversion use vector instructions.

Their assembly shows whether the compiler wrote any. But a vector loop runs only if a check at run
time finds that its arrays do not overlap. So each kernel is also timed without the vectoriser.
"""

import multiprocessing
import os
import re
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from tabulate import tabulate

from benchmarks.measure import target
from rarecredit.methods.inversion.integrals.table_kernel import interpolated_products
from rarecredit.models.conditional.transforms import exact_kernels, obligors, series_kernel
from rarecredit.models.conditional.transforms.series_part import SeriesPart
from rarecredit.models.factors import Conditions
from rarecredit.models.kinds.normal_assets import Gaussian
from rarecredit.portfolio.portfolio import Portfolio

_UNITS = 32
_POINTS = 256
_TERMS = 64
_SECTORS = 20
_NODES = 40
_KERNELS: list[Any] = [
    exact_kernels._mix,
    exact_kernels._multiply,
    exact_kernels._multiply_power,
    exact_kernels.multiply_factors,
    exact_kernels.fill_quotients,
    obligors.fill_state_chances,
    series_kernel._multiply,
    series_kernel._divide,
    series_kernel._differentiate,
    series_kernel._mix,
    series_kernel._fill_loan,
    series_kernel._add_logarithms,
    series_kernel.add_series,
    interpolated_products,
]
# Arithmetic on several doubles at once, on x86 and on ARM.
_PACKED = re.compile(r"^\s*(?:v?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)pd\b|f\w+\s.*\.2d)", re.M)


def _product(states: int, members: float) -> Callable[[], object]:
    less_one = np.zeros((_UNITS, _TERMS, states), dtype=complex)
    less_one[..., :-1] = 1e-3j
    return partial(
        exact_kernels.multiply_factors,
        np.full((_UNITS, states, _POINTS), 0.01),
        less_one,
        np.full(_UNITS, members),
        np.empty((6, _POINTS)),
        np.ones((2, _TERMS, _POINTS)),
    )


def _quotients() -> Callable[[], object]:
    chances = np.full((_UNITS, 2, _POINTS), 0.01)
    values = np.tile([0.1j, 0], (_UNITS, _TERMS, 1))
    scratch = np.empty((2, _POINTS))
    out = np.empty((4, _UNITS, 2, _POINTS))
    inputs = chances, values, np.arange(_UNITS), chances, values
    return partial(exact_kernels.fill_quotients, *inputs, 0, scratch, out)


def _series(**keys: Any) -> Callable[[], object]:
    portfolio = Portfolio.from_arrays(
        np.full(_UNITS, 0.01), np.linspace(0.5, 1, _UNITS), lgd=0.45, lgd_sd=0.2
    )
    loss = Gaussian(asset_correlation=0.2, **keys).bind(portfolio).as_latent().conditional
    (part,), _ = loss.transform_parts(by_group=False)
    series = SeriesPart(part.groups, part.rows, part.obligors, None, 1 / part.obligors.most.max())
    return partial(series.sums, Conditions(np.ones(_POINTS), np.linspace(-4, 0, _POINTS)[:, None]))


def _tables(*, by_loan: bool) -> Callable[[], object]:
    table = np.full((1, _SECTORS, _NODES, 2 * _TERMS), 0.7)
    places = np.random.default_rng(0).uniform(0, _NODES - 1, (_POINTS, _SECTORS))
    shock = np.zeros(_POINTS, dtype=np.int64)
    gathered = np.zeros_like(table[: int(by_loan)])
    return partial(interpolated_products, table, shock, places, np.ones(_POINTS), gathered)


def _measured() -> tuple[dict[str, float], dict[str, int]]:
    """Each case's seconds, and each kernel's vector instructions. Cached code has no assembly."""
    cases = {
        "product, default or not": _product(2, 1),
        "product, 8 states": _product(8, 1),
        "product, pools of 100": _product(2, 100),
        "quotients": _quotients(),
        "series": _series(),
        "series, linked LGD": _series(lgd_link="frye_jacobs"),
        "tables": _tables(by_loan=False),
        "tables, by loan": _tables(by_loan=True),
    }
    seconds = {
        name: min(timeit.repeat(case, timer=time.thread_time, repeat=20, number=1))
        for name, case in cases.items()
    }
    return seconds, {_name(kernel): _packed_instructions(kernel) for kernel in _KERNELS}


def _name(kernel: Any) -> str:
    return f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"


def _packed_instructions(kernel: Any) -> int:
    """In its own body, which comes before those of its callees."""
    assembly = kernel.inspect_asm(kernel.signatures[0])
    return len(_PACKED.findall(assembly.partition(".Lfunc_end0")[0]))


def _compiled_afresh(*, vectorised: bool) -> tuple[dict[str, float], dict[str, int]]:
    with tempfile.TemporaryDirectory() as cache:
        settings = {"NUMBA_CACHE_DIR": cache, "NUMBA_LOOP_VECTORIZE": str(int(vectorised))}
        with patch.dict(os.environ, settings), multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(_measured)


def main() -> None:
    seconds, packed = _compiled_afresh(vectorised=True)
    scalar_seconds, _ = _compiled_afresh(vectorised=False)
    gains = {name: scalar_seconds[name] / seconds[name] for name in seconds}
    print(tabulate(packed.items(), ["kernel", "vector instructions"]))
    rows = [(name, 1e6 * seconds[name], gains[name]) for name in seconds]
    print(tabulate(rows, ["case", "microseconds", "gain from the vectoriser"], floatfmt=".4g"))
    target("kernels without vector instructions", list(packed.values()).count(0), most=0)
    target("the least gain from the vectoriser", min(gains.values()), least=1.3)
