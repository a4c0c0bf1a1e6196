"""Synthetic loan files of the two shapes that banks use, each with its matrix of correlations.

Exposures are lognormal with a long tail, pds are even in their logarithm, and LGDs are random.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import csv

from rarecredit.arrays import Floats, Ints

SECTORS, COUNTRIES, INDUSTRIES = 20, 30, 50
_STYLES = 4  # what sectors have in common besides the economy
_REGIONS, _BRANCHES = 5, 6  # groups of countries, and of industries, that move together


class BookFiles(NamedTuple):
    loans: Path
    correlation: Path

    @property
    def arguments(self) -> list[str]:
        """Of `rarecredit risk`."""
        return [str(self.loans), "--factor-correlation", str(self.correlation)]


def sectors(size: int, folder: Path, seed: int = 0) -> BookFiles:
    """Each loan has one sector, and the sectors' matrix has no simple structure."""
    rng = np.random.default_rng(seed)
    names = np.array([f"s{number}" for number in range(SECTORS)], dtype=object)
    economy = rng.uniform(0.5, 0.8, (SECTORS, 1))
    drivers = np.hstack([economy, 0.22 * rng.standard_normal((SECTORS, _STYLES))])
    lengths = np.linalg.norm(drivers, axis=1, keepdims=True)
    drivers *= np.minimum(lengths, 0.95) / lengths
    columns = _loans(rng, size) | {"sector": names[rng.integers(SECTORS, size=size)]}
    return _written(folder, columns, list(names), _correlation(drivers))


def factors(size: int, folder: Path, seed: int = 0) -> BookFiles:
    """Each firm has a country, one or two industries, and its own share of systematic risk."""
    rng = np.random.default_rng(seed)
    names = [f"c{number}" for number in range(COUNTRIES)]
    names += [f"i{number}" for number in range(INDUSTRIES)]
    regions = rng.integers(_REGIONS, size=COUNTRIES)
    branches = _REGIONS + rng.integers(_BRANCHES, size=INDUSTRIES)
    groups = np.eye(_REGIONS + _BRANCHES)[np.append(regions, branches)]
    economy = rng.uniform(0.55, 0.8, (len(names), 1))
    matrix = _correlation(np.hstack([economy, groups * rng.uniform(0.3, 0.5, economy.shape)]))

    main_share = rng.beta(4, 1, size)
    weights = np.array([np.ones(size), main_share, 1 - main_share])
    industries = COUNTRIES + _by_rank(rng, INDUSTRIES, 3, (2, size))
    own = np.vstack([_by_rank(rng, COUNTRIES, 1, (1, size)), industries])
    variance = (weights[:, None] * weights * matrix[own[:, None], own]).sum(axis=(0, 1))
    weights *= np.sqrt(rng.uniform(0.1, 0.45, size) / variance)
    loadings = {
        f"loading_{name}": (weights * (own == number)).sum(axis=0).round(5)
        for number, name in enumerate(names)
    }
    return _written(folder, _loans(rng, size) | loadings, names, matrix)


def _loans(rng: np.random.Generator, size: int) -> dict[str, Any]:
    return {
        "id": [f"L{number}" for number in range(size)],
        "exposure": np.ceil(rng.lognormal(11.5, 1.45, size)),
        "pd": np.exp(rng.uniform(np.log(3e-4), np.log(0.063), size)).round(6),
        "lgd": rng.choice([0.25, 0.45, 0.6], size),
        "lgd_sd": np.full(size, 0.2),
    }


def _by_rank(rng: np.random.Generator, count: int, offset: int, shape: tuple[int, int]) -> Ints:
    """Zipf's law: a few countries and industries hold most firms."""
    frequency = 1 / (offset + np.arange(count))
    return rng.choice(count, shape, p=frequency / frequency.sum())


def _correlation(drivers: Floats) -> Floats:
    common = drivers @ drivers.T
    return np.asarray((common + np.diag(1 - common.diagonal())).round(6))


def _written(folder: Path, columns: dict[str, Any], names: list[str], matrix: Floats) -> BookFiles:
    """Whole floats end in .0, as Python and pandas write them, which makes the file longer."""
    folder.mkdir(parents=True, exist_ok=True)
    files = BookFiles(folder / "loans.csv", folder / "correlation.csv")
    texts = {name: _as_python_writes(pyarrow.array(cells)) for name, cells in columns.items()}
    with files.loans.open("wb") as file:
        file.write(f"{','.join(columns)}\n".encode())
        options = csv.WriteOptions(include_header=False, quoting_style="none")
        csv.write_csv(pyarrow.table(texts), file, options)
    pd.DataFrame(matrix, names, names).to_csv(files.correlation)
    return files


def _as_python_writes(cells: Any) -> Any:
    if cells.type != pyarrow.float64():
        return cells
    distinct = cells.dictionary_encode()
    texts = pyarrow.array(map(repr, distinct.dictionary.to_pylist()))
    return texts.take(distinct.indices)
