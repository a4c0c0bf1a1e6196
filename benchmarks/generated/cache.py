"""Truths kept on disk, under what they depend on: the book, the question and the oracle's code.

`python -m benchmarks.generated.cache SEED FIRST END` computes them ahead.
"""

import ast
import hashlib
import json
import os
import sys
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.generated.book import Book, Question
from benchmarks.generated.books import draw
from benchmarks.generated.horizon_truths import timed_truths
from benchmarks.generated.horizons import TimedBook
from benchmarks.generated.law import Truth
from benchmarks.generated.truth import Figure, Truths, truths

_SHARPER = 8
_HERE = Path(__file__).parent
_NOT_THE_ORACLE = {"__init__", "books", "horizon_books", "inputs", "cache"}


@cache
def _oracle_hash() -> str:
    """Comments, docstrings and layout do not count."""
    digest = hashlib.sha256()
    for path in sorted(path for path in _HERE.glob("*.py") if path.stem not in _NOT_THE_ORACLE):
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                node.body = node.body[ast.get_docstring(node) is not None :]
        digest.update(ast.dump(tree).encode())
    return digest.hexdigest()[:12]


def kept_truths(book: Book, question: Question, effort: float = 1.0) -> Truths:
    """Computed if they are not on disk."""
    asked = [asdict(replace(book, traits={})), asdict(question), effort]
    text = json.dumps(asked, default=lambda array: np.asarray(array).tolist())
    folder = Path(os.environ.get("RARECREDIT_TRUTHS") or _HERE.parent / ".cache" / "truths")
    path = folder / _oracle_hash() / f"{hashlib.sha256(text.encode()).hexdigest()[:20]}.json"
    if path.exists():
        threshold, rows = json.loads(path.read_bytes())
        return Truths(threshold, {Figure(*row[:-2]): Truth(*row[-2:]) for row in rows})
    with threadpool_limits(1):
        if isinstance(book, TimedBook):
            found = timed_truths(book, question, effort)
        else:
            found = truths(book, question, effort)
    rows = [[*figure, truth.value, truth.uncertainty] for figure, truth in found.figures.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(f".{os.getpid()}")
    unfinished.write_text(json.dumps([found.threshold, rows]))
    unfinished.replace(path)
    return found


def sharper_truths(book: Book, question: Question) -> Truths:
    """The same figures from finer lattices and rules.

    Each is taken as no surer than how far that moved it. The step may fall by as little as 2.3
    times, and where loans are smaller than a step, the error is in proportion to it.
    """
    first = kept_truths(book, question)
    found = kept_truths(book, replace(question, threshold=first.threshold), _SHARPER)
    for figure, before in first.figures.items():
        truth = found.figures[figure]
        if np.isfinite(before.uncertainty):
            moved = abs(truth.value - before.value)
            found.figures[figure] = Truth(truth.value, max(truth.uncertainty, moved))
    return found


if __name__ == "__main__":
    for index in range(*map(int, sys.argv[2:])):
        kept_truths(*draw(int(sys.argv[1]), index))
