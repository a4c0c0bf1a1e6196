"""Columns of text, and of labels that put rows into groups."""

import re

import numpy as np
import pyarrow
from pyarrow import compute

from rarecredit.errors import Key
from rarecredit.tables.column import Coding, Column, as_mask
from rarecredit.tables.faults import shown
from rarecredit.tables.formats.reading import UNCALCULATED
from rarecredit.tables.layout.headers import folded
from rarecredit.tables.stored_columns import CodedText
from rarecredit.tables.table import Table

# A CSV file has them in the language of the spreadsheet that saved it.
_ERRORS = (
    *("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"),
    *("#NV", "#BEZUG!", "#WERT!", "#ZAHL!"),  # German
    *("#N/B", "#VERW!", "#WAARDE!", "#NAAM?"),  # Dutch
    *("#VALEUR!", "#NOM?"),  # French
    *("#N/D", "#¡REF!", "#¡VALOR!", "#¿NOMBRE?", "#RIF!", "#VALORE!", "#NOME?"),  # Spanish, Italian
)
_WHOLE_AS_FLOAT = re.compile(r"(-?\d+)\.0")  # pandas writes 7.0 where a column has gaps.


def label_key(label: str) -> str:
    """What is left of a label without the differences that typing makes."""
    return folded(label).rstrip(".")


def lookup_key(label: str) -> str:
    """`label_key`, by which 7 also finds 7.0."""
    whole = _WHOLE_AS_FLOAT.fullmatch(label)
    return whole[1] if whole else label_key(label)


def _label_keys(labels: Column) -> Column:
    """`label_key` of each. Python sees only those beyond ASCII, or with unusual spaces."""
    text = labels.piece(slice(None))
    keys = compute.ascii_rtrim(compute.ascii_lower(text), ".")
    if not labels.is_bare():
        is_unusual = compute.match_substring_regex(text, "[^ -~]|  |^ | $")
        own = list(map(label_key, text.filter(is_unusual).to_pylist()))
        keys = compute.replace_with_mask(keys, is_unusual, pyarrow.array(own, text.type))
    return Column(keys)


def refuse_formula_errors(table: Table, column: int) -> None:
    cells = table.columns[column]
    distinct = cells.coding.distinct
    if not distinct.may_contain("#"):
        return
    marked = set(distinct[as_mask(compute.starts_with(distinct.text, "#"))])
    for error in _ERRORS:
        if error in marked:
            table.fault(column, cells == error, "{cell} is a formula without a result. Correct it.")
    if UNCALCULATED in marked:
        table.refuse_uncalculated(column)


def group_labels(table: Table, column: int, similar: str | None) -> Column:
    """Labels whose equality matters. `similar` is the option `similar_labels`."""
    coding = table.columns[column].coding
    labels = CodedText.of_coding(coding)
    refuse_formula_errors(table, column)
    keys = _label_keys(coding.distinct)
    if keys.is_distinct():
        return labels
    table.acted.add("similar_labels")
    if similar == "keep":
        return labels
    key_of = keys.coding.places
    _, firsts = np.unique(key_of, return_index=True)
    usual = coding.distinct[firsts]
    is_respelt = firsts[key_of] != np.arange(len(key_of))
    merged = CodedText.of_coding(Coding(usual, key_of[coding.places]))
    rows = np.flatnonzero(is_respelt[coding.places])
    if similar == "merge":
        table.notes.append(
            f"In column {shown(table.headers[column])}, similar labels were merged, such as "
            f"{shown(labels[rows[0]])} into {shown(merged[rows[0]])}."
        )
        return merged
    table.faults.add_rows(
        table.lines,
        rows,
        table.headers[column],
        lambda row: (
            f"{shown(labels[row])} is almost {shown(merged[row])}. Spell them alike, or "
            "choose with ",
            Key("similar_labels", "merge"),
            ", or with keep.",
        ),
        "similar_labels",
    )
    return labels
