"""Columns of text, and of labels that put rows into groups."""

from collections.abc import Container

import numpy as np

from rarecredit.arrays import Texts
from rarecredit.errors import Key
from rarecredit.tables.faults import shown
from rarecredit.tables.formats.reading import UNCALCULATED
from rarecredit.tables.layout.headers import folded
from rarecredit.tables.table import Table

# A CSV file has them in the language of the spreadsheet that saved it.
_ERRORS = (
    *("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    *("#NV", "#BEZUG!", "#WERT!", "#ZAHL!"),  # German
    *("#N/B", "#VERW!", "#WAARDE!", "#NAAM?"),  # Dutch
    *("#VALEUR!", "#NOM?"),  # French
    *("#N/D", "#¡REF!", "#¡VALOR!", "#¿NOMBRE?", "#RIF!", "#VALORE!", "#NOME?"),  # Spanish, Italian
)


def label_key(label: str) -> str:
    """What is left of a label without the differences that typing makes."""
    return folded(label).rstrip(".")


def refuse_formula_errors(table: Table, column: int, distinct: Container[str]) -> None:
    """`distinct` holds the column's cells."""
    cells = table.columns[column]
    for error in _ERRORS:
        if error in distinct:
            table.fault(column, cells == error, "{cell} is a formula without a result. Correct it.")
    if UNCALCULATED in distinct:
        table.refuse_uncalculated(column)


def group_labels(table: Table, column: int, similar: str | None) -> Texts:
    """Labels whose equality matters. `similar` is the option `similar_labels`."""
    spellings, places = table.columns[column].encoded()
    labels = spellings.take(places)
    distinct = dict.fromkeys(spellings.tolist())
    refuse_formula_errors(table, column, distinct)
    first: dict[str, str] = {}
    respelt = {
        label: usual
        for label in distinct
        if (usual := first.setdefault(label_key(label), label)) != label
    }
    if respelt:
        table.acted.add("similar_labels")
    if not respelt or similar == "keep":
        return labels
    if similar == "merge":
        label, usual = next(iter(respelt.items()))
        table.notes.append(
            f"In column {shown(table.headers[column])}, similar labels were merged, such as "
            f"{shown(label)} into {shown(usual)}."
        )
        return np.array([respelt.get(label, label) for label in distinct], dtype=object)[places]
    table.faults.add_rows(
        table.lines,
        np.flatnonzero(np.array([label in respelt for label in distinct])[places]),
        table.headers[column],
        lambda row: (
            f"{shown(labels[row])} is almost {shown(respelt[labels[row]])}. Spell them alike, or "
            "choose with ",
            Key("similar_labels", "merge"),
            ", or with keep.",
        ),
        "similar_labels",
    )
    return labels
