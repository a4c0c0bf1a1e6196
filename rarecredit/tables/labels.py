"""Columns of text, and of labels that put rows into groups."""

import numpy as np

from rarecredit.arrays import Texts
from rarecredit.tables.faults import setting, shown
from rarecredit.tables.headers import folded
from rarecredit.tables.sheet_markup import UNCALCULATED
from rarecredit.tables.table import Cells, Table

_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#NV"}


def label_key(label: str) -> str:
    """What is left of a label without the differences that typing makes."""
    return folded(label).rstrip(".")


def texts(cells: Cells) -> Texts:
    """The cells as str objects, of which equal ones share their memory."""
    distinct: dict[str, str] = {}
    each = cells.tolist()
    return np.array(list(map(distinct.setdefault, each, each)), dtype=object)


def group_labels(table: Table, column: int, similar: str | None) -> Texts:
    """Labels whose equality matters. `similar` is the option `similar_labels`."""
    labels = texts(table.columns[column])
    distinct = dict.fromkeys(labels.tolist())
    if errors := distinct.keys() & {*_ERRORS, UNCALCULATED}:
        broken = np.array([label in errors for label in labels])
        table.fault(column, broken, "{cell} is a formula without a result. Correct it.")
    if similar == "keep":
        return labels
    first: dict[str, str] = {}
    respelt = {
        label: usual
        for label in distinct
        if (usual := first.setdefault(label_key(label), label)) != label
    }
    if not respelt:
        return labels
    if similar == "merge":
        label, usual = next(iter(respelt.items()))
        table.notes.append(
            f"In column {shown(table.headers[column])}, similar labels were merged, such as "
            f"{shown(label)} into {shown(usual)}."
        )
        return np.array([respelt.get(label, label) for label in labels], dtype=object)
    table.faults.add_rows(
        table.lines,
        np.flatnonzero([label in respelt for label in labels]),
        table.headers[column],
        lambda row: (
            f"{shown(labels[row])} is almost {shown(respelt[labels[row]])}. Spell them alike, or "
            f"choose with {setting('similar_labels', 'merge')}, or with keep."
        ),
    )
    return labels
