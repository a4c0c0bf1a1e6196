"""Tables as Markdown and LaTeX, to paste into a paper. Users' text stays text in both."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rarecredit.reporting.numerals import Numeral, entry, holds_numbers
from rarecredit.reporting.tables.declared import STAR_NOTE, ReportTable
from rarecredit.wording import printable

# What opens emphasis, code, mathematics, a link, a tag, an entity, a citation or a cell. An
# underscore within a word opens nothing, and most column names have one.
_MARKDOWN_SIGN = re.compile(
    r"[\\`*\[\]<>|&$~^@#{}]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", re.IGNORECASE
)
_LATEX_SIGNS = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        # At the start of a row, these would be read as arguments of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "±": r"$\pm$",
        "≥": r"$\geq$",
        "≤": r"$\leq$",
        "\N{MINUS SIGN}": "$-$",
        "\N{GREEK SMALL LETTER SIGMA}": r"$\sigma$",
    }
)
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:e[-+]\d+)?%?")
_SCIENTIFIC = re.compile(r"([\d.]+)e([-+]\d+)")


def typeset_tables(tables: Mapping[str, ReportTable], formats: Iterable[str]) -> dict[str, bytes]:
    """The files of each format, by their paths within the results folder."""
    writers = {"markdown": ("md", markdown_table), "latex": ("tex", latex_table)}
    return {
        f"tables/{name}.{suffix}": write(table).encode(errors="replace")
        for suffix, write in (writers[each] for each in formats)
        for name, table in tables.items()
    }


def _cells(
    table: ReportTable, text: Callable[[str], str], number: Callable[[Numeral], str]
) -> tuple[list[list[str]], list[bool]]:
    """The rows, headings first; and for each column whether it holds numbers."""

    def cell(value: Any) -> str:
        return number(value) if isinstance(value, Numeral) else text(value)

    columns = [list(map(entry, column.tolist())) for _, column in table.shown.items()]
    rows = [[text(str(name)) for name in table.shown.columns]]
    rows += [list(map(cell, row)) for row in zip(*columns, strict=True)]
    return rows, list(map(holds_numbers, columns))


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SIGN.sub(r"\\\g<0>", printable(text))


def markdown_table(table: ReportTable) -> str:
    """A pipe table, as GitHub and pandoc read it."""
    rows, is_numeric = _cells(table, _markdown_text, lambda value: _markdown_text(str(value)))
    rows.insert(1, ["---:" if right else ":---" for right in is_numeric])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"### {_markdown_text(table.title)}", ""]
    for row in rows:
        cells = zip(row, widths, is_numeric, strict=True)
        padded = (text.rjust(width) if right else text.ljust(width) for text, width, right in cells)
        lines.append(f"| {' | '.join(padded)} |")
    if table.has_stars:
        lines += ["", _markdown_text(STAR_NOTE)]
    return "\n".join(lines) + "\n"


def _latex_text(text: str) -> str:
    # Two hyphens would join into a dash.
    return re.sub("-(?=-)", "-{}", printable(text).translate(_LATEX_SIGNS))


def _latex_number(number: Numeral) -> str:
    def digits(text: str) -> str:
        if not _NUMBER.fullmatch(text):  # such as "no hit"
            return rf"\mbox{{{_latex_text(text)}}}"
        text = text.translate(str.maketrans({",": "{,}", "%": r"\%"}))
        return _SCIENTIFIC.sub(lambda parts: rf"{parts[1]} \times 10^{{{int(parts[2])}}}", text)

    formula = r" \pm ".join(map(digits, filter(None, (number.value, number.error))))
    if number.starred:
        formula += r"\,{}^{*}"
    return f"${formula}$" if formula else ""


def latex_table(table: ReportTable) -> str:
    """A float with its caption, for `\\input`."""
    rows, is_numeric = _cells(table, _latex_text, _latex_number)
    heading, *body = (f"    {' & '.join(row)} \\\\" for row in rows)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}[htbp]",
        r"  \centering",
        rf"  \caption{{{_latex_text(table.title)}}}",
        rf"  \begin{{tabular}}{{{''.join('r' if right else 'l' for right in is_numeric)}}}",
        r"    \toprule",
        heading,
        r"    \midrule",
        *body,
        r"    \bottomrule",
        r"  \end{tabular}",
    ]
    if table.has_stars:
        lines.append(rf"  \par\smallskip{{\footnotesize {_latex_text(STAR_NOTE)}}}")
    return "\n".join([*lines, r"\end{table}"]) + "\n"
