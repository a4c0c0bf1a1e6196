"""A matrix of rating transitions."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rarecredit.arrays import Floats
from rarecredit.errors import InputError, Key
from rarecredit.options import Options
from rarecredit.portfolio.ratings.powers import MatrixPowers
from rarecredit.portfolio.ratings.scale import (
    find_rating,
    is_default,
    is_partial_default,
    without_notch,
)
from rarecredit.tables.faults import listed, shown
from rarecredit.tables.labels import label_key
from rarecredit.wording import Routine

MOST_STATES = 200
_LEAST_ROUNDING, _MOST_ROUNDING = 0.002, 0.02  # by which a row may miss 1

_Share = Annotated[float, Field(ge=0, le=1)]


def rounding_of(entries: Floats) -> float:
    """By how much a row (the last axis) can miss 1 through the digits that were left out."""
    digits = next((n for n in range(8) if np.allclose(entries, entries.round(n), 0, 1e-12)), 8)
    return float(np.clip(entries.shape[-1] * 0.5 / 10**digits, _LEAST_ROUNDING, _MOST_ROUNDING))


class TransitionMatrix(Options):
    """The chances of moving from each rating to each state within a year."""

    states: list[str] = Field(
        min_length=2, max_length=MOST_STATES, description="From the best rating down to default"
    )
    rows: dict[str, list[_Share]] = Field(
        description="For each rating today, a chance of each state"
    )
    withdrawn: dict[str, _Share] = Field({}, description="The chance that a rating is withdrawn")

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if len(set(map(label_key, self.states))) < len(self.states) or not self.rows:
            raise InputError.of("bad_matrix", "needs a row, and each of its states only once.")
        for rating, row in self.rows.items():
            if rating not in self.states[:-1] or len(row) != len(self.states) or not any(row):
                said = (
                    f"the row {shown(rating)} must be a rating among the states, with "
                    "a chance of each."
                )
                raise InputError.of("bad_matrix", said)
            if self.withdrawn.get(rating) == 1:
                said = f"the row {shown(rating)} is all withdrawn. Correct it, or delete it."
                raise InputError.of("bad_matrix", said)
        for rating, gap in zip(self.rows, self._gaps, strict=True):
            if abs(gap) > rounding_of(self._entries) + 1e-12:
                said = f"the row {shown(rating)} adds up to {1 - gap:.4g}. Correct it, or "
                raise InputError.of(
                    "bad_matrix", said, "give ", Key("model.rescale_rows", True), "."
                )
        return self

    @property
    def _entries(self) -> Floats:
        return np.array(
            [[*row, self.withdrawn.get(rating, 0.0)] for rating, row in self.rows.items()]
        )

    @property
    def _gaps(self) -> Floats:
        return np.asarray(1 - self._entries.sum(axis=1))

    @property
    def chances(self) -> Floats:
        """(states, states). What rounding left over goes to a row's likeliest rating."""
        entries = self._entries
        entries[np.arange(len(entries)), entries[:, :-2].argmax(axis=1)] += self._gaps
        entries = np.maximum(entries, 0)
        matrix = np.eye(len(self.states))
        rows = list(map(self.states.index, self.rows))
        matrix[rows] = entries[:, :-1] / (1 - entries[:, -1:])
        return matrix

    @property
    def powers(self) -> MatrixPowers:
        return MatrixPowers("the transition matrix", self.states, list(self.rows), self.chances)

    def row_of(self, rating: str, notches: bool = False) -> str | None:
        """The state that a loan's rating stands for, if the matrix says where that moves."""
        *grades, default = self.states
        if is_default(rating, grades) or label_key(rating) == label_key(default):
            return default
        found = find_rating(rating, self.rows)
        if not found and is_partial_default(rating):
            return default
        return found or (
            find_rating(without_notch(rating, self.rows), self.rows) if notches else None
        )

    def pd_of(self, rating: str) -> float | None:
        row = self.row_of(rating)
        return None if row is None else float(self.chances[self.states.index(row), -1])

    @property
    def notes(self) -> list[str]:
        states = listed(self.states, 30)
        notes: list[str] = [Routine(f"Ratings migrate among {states}, from the best to default.")]
        if any(self.withdrawn.values()):
            notes.append(
                "The chance of a withdrawn rating is shared out in proportion over its row."
            )
        if (gap := np.abs(self._gaps).max()) > 1e-9:
            notes.append(
                f"The transition matrix's rows miss 1 by up to {gap:.2g}, through rounding. That "
                "is made up on each row's likeliest rating."
            )
        return notes
