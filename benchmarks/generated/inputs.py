"""A book and its question as a user would state them: a table of loans, and options."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.generated.book import Book, Floats, Question, Ratings, Scenario
from benchmarks.generated.horizon_books import time_columns, time_keys
from benchmarks.generated.truth import SCENARIO


def loan_table(book: Book) -> pd.DataFrame:
    owner = book.obligor
    members = book.members[owner]
    columns: dict[str, Any] = {
        "id": [f"loan {index}" for index in range(len(owner))],
        "pd": book.pd[owner],
        "exposure": _totals(book.exposure, members),
        "lgd": book.lgd,
    }
    if book.lgd_sd.any():
        columns["lgd_sd"] = book.lgd_sd
    if members.max() > 1:
        columns["pool_size"] = members
    if len(book.pd) < len(owner):
        columns["obligor"] = np.where(members > 1, "", [f"name {index}" for index in owner])
    if book.desk is not None:
        columns["desk"] = [f"d{index}" for index in book.desk[owner]]
    if ratings := book.ratings:
        names = _rating_names(ratings)
        columns["rating"] = [names[state - 1] for state in ratings.state[owner]]
        if ratings.values is None:
            columns["duration"] = ratings.duration
        else:
            for name, values in zip(names, ratings.values.T, strict=True):
                columns[f"value_{name}"] = _totals(values, members)
    return pd.DataFrame(columns | _factor_columns(book) | time_columns(book))


def _totals(amounts: Floats, members: Any) -> list[float]:
    return [float(f"{total:.15g}") for total in amounts * members]


def _rating_names(ratings: Ratings) -> list[str]:
    """From the worst up."""
    return [f"R{len(ratings.matrix) - place}" for place in range(len(ratings.matrix))]


def has_sector_column(book: Book) -> bool:
    return book.statement == "sectors" and book.weights is None and bool(book.sector.any())


def _factor_columns(book: Book) -> dict[str, Any]:
    owner, tree = book.obligor, book.tree
    columns: dict[str, Any] = {}
    if has_sector_column(book):
        columns["sector"] = [f"s{index}" for index in book.sector[owner]]
    if book.weights is not None:
        return _numbered("weight", book.weights[owner])
    if book.kind in ("independent", "creditrisk_plus"):
        return columns
    if book.statement == "sectors":
        return columns | {"loading": book.loading[owner]}
    directions = tree.shocks if book.statement == "independent loadings" else np.eye(tree.sectors)
    return _numbered("loading", (book.loading[:, None] * directions[book.sector])[owner])


def _numbered(prefix: str, matrix: Floats) -> dict[str, Floats]:
    return {f"{prefix}_s{index}": column for index, column in enumerate(matrix.T)}


def model(book: Book) -> dict[str, Any]:
    """A config's `model`. Sectors first appear in the order of their numbers."""
    keys: dict[str, Any] = {"kind": book.kind}
    if book.kind == "creditrisk_plus":
        return keys | {"variance": list(book.variance) if book.variance[1:] else book.variance[0]}
    if book.kind == "t":
        keys["dof"] = book.dof
    sectors = book.tree.sectors
    if sectors > 1 and book.statement != "independent loadings":
        matrix = book.tree.correlation[:sectors, :sectors]
        pairs = matrix[np.triu_indices(sectors, 1)]
        is_equal = np.ptp(pairs) < 1e-14 and pairs[0] >= 0
        keys["factor_correlation"] = float(pairs[0]) if is_equal else matrix.tolist()
    if book.is_linked:
        keys["lgd_link"] = "frye_jacobs"
    if ratings := book.ratings:
        names = _rating_names(ratings)
        rows = dict(zip(names, ratings.matrix[:, ::-1].tolist(), strict=True))
        keys["transitions"] = {"states": [*names[::-1], "D"], "rows": rows}
        if ratings.spreads is not None:
            keys["spreads"] = dict(zip(names, ratings.spreads.tolist(), strict=True))
    return keys


def options(book: Book, question: Question, threshold: float | None) -> dict[str, Any]:
    """The keywords of `rarecredit.risk`. All else is left to its defaults."""
    keys: dict[str, Any] = {"model": model(book), "levels": [question.level]} | time_keys(book)
    keys["totals"] = "keep"  # Round exposures may add up to a later one by chance.
    if (book.exposure < 0).any():
        keys["negative"] = "short"
    if threshold is not None:
        keys["thresholds"] = [threshold]
    if question.tranches:
        keys["tranches"] = [list(tranche) for tranche in question.tranches]
    if book.desk is not None:
        keys["contributions_by"] = ["desk", "sector"] if has_sector_column(book) else ["desk"]
    if question.scenario:
        keys["scenarios"] = {SCENARIO: _scenario(book, question.scenario)}
    return keys


def _scenario(book: Book, scenario: Scenario) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if stress := scenario.stress:
        state = {"worst": stress.worst} if stress.at is None else {"at": stress.at}
        keys["factors"] = {list(book.named_factors)[stress.factor]: state}
    if scenario.desk is not None:
        keys["where"] = {"desk": f"d{scenario.desk}"}
    scales = {"pd": scenario.pd_scale, "lgd": scenario.lgd_scale}
    if scales := {name: scale for name, scale in scales.items() if scale != 1}:
        keys["scale"] = scales
    if scenario.removes:
        keys["remove"] = True
    return keys
