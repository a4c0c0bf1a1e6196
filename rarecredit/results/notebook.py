"""Results as a notebook shows them."""

from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

from rarecredit.wording import exactly, printable, readable

_MOST_ROWS = 40
_MOST_COLUMNS = 20
_MOST_MESSAGES = 10
_DIGITS = 6
# Without these classes, Jupyter would typeset what stands between two dollar signs.
_AS_TEXT = "tex2jax_ignore mathjax_ignore"


def as_html(
    title: str, frames: Mapping[str, pd.DataFrame], messages: Mapping[str, Sequence[str]]
) -> str:
    """The messages come first, since they may say that the figures are not to be trusted."""
    parts = [f"<h3>{_text(title)}</h3>"]
    for kind, texts in messages.items():
        if texts:
            lines = [*texts[:_MOST_MESSAGES], *_rest(len(texts) - _MOST_MESSAGES, kind)]
            items = "".join(f"<li>{_text(line)}</li>" for line in lines)
            parts.append(f"<h4>{kind}</h4><ul>{items}</ul>")
    for name, frame in frames.items():
        parts += [f"<h4>{_text(name)}</h4>", _table(frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS])]
        cut = _rest(len(frame) - _MOST_ROWS, "rows") + _rest(
            frame.shape[1] - _MOST_COLUMNS, "columns"
        )
        parts += [f"<p>{remark}</p>" for remark in cut]
    return f'<div class="{_AS_TEXT}">{"".join(parts)}</div>'


def _rest(count: int, things: str) -> list[str]:
    return [f"... and {count:,} more {things}."] if count > 0 else []


def _text(text: str) -> str:
    return escape(printable(text))


def _table(frame: pd.DataFrame) -> str:
    def cell(name: object, value: object) -> str:
        if value is pd.NA:
            return ""
        return _text(exactly(value) if name == "level" else readable(value, _DIGITS))

    head = "".join(f"<th>{_text(str(name))}</th>" for name in frame.columns)
    rows = (
        "".join(f"<td>{cell(*pair)}</td>" for pair in zip(frame.columns, row, strict=True))
        for row in frame.itertuples(index=False, name=None)
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    content = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<table class="dataframe" style="white-space: nowrap">{content}</table>'
