"""Finished cells on disk, one a file, so that a run can go on where another stopped."""

import base64
import hashlib
import json
import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rarecredit.files import write_atomically
from rarecredit.measures.caveats import Caveat
from rarecredit.measures.records import Contributions, Elasticity, Estimate, Outcome

CELL_FORMAT = 2


class Store:
    """JSON records under a checksum. A damaged or foreign file counts as a missing one."""

    def __init__(self, results_folder: Path) -> None:
        self._folder = results_folder / "cells"

    def save(self, key: str, record: dict[str, Any]) -> None:
        body = _body(record)
        # The checksum catches what a power cut leaves, at far less cost than a sync for each cell.
        write_atomically(self._folder / f"{key}.jsonl", [_header(key, body), *body], durable=False)

    def load(self, key: str) -> dict[str, Any] | None:
        try:
            header, newline, body = (self._folder / f"{key}.jsonl").read_bytes().partition(b"\n")
        except OSError:
            return None
        return dict(json.loads(body)) if header + newline == _header(key, [body]) else None


def _header(key: str, body: list[bytes]) -> bytes:
    digest = hashlib.sha256()
    for piece in body:
        digest.update(piece)
    header = {"format": CELL_FORMAT, "key": key, "sha256": digest.hexdigest()}
    return json.dumps(header).encode() + b"\n"


def _body(record: dict[str, Any]) -> list[bytes]:
    """JSON, in pieces. Bytes are base64, and bypass the encoder, which would copy them thrice."""
    mark = secrets.token_hex(16)
    held: list[bytes] = []

    def plain(value: Any) -> Any:
        if not isinstance(value, bytes):
            return value.tolist()
        held.append(value)
        return mark

    between = json.dumps(record, default=plain).encode().split(mark.encode())
    return [piece for pair in zip(between, [*held, b""], strict=True) for piece in pair]


def record_of(outcome: Outcome) -> dict[str, Any]:
    return vars(outcome) | {
        "estimates": [asdict(estimate) for estimate in outcome.estimates],
        "elasticities": [asdict(row) for row in outcome.elasticities],
        "contributions": [
            {name: _packed(value) for name, value in vars(part).items()}
            for part in outcome.contributions
        ],
    }


def outcome_of(record: dict[str, Any]) -> Outcome:
    return Outcome(
        [Estimate(**_with_caveats(row)) for row in record["estimates"]],
        [
            Contributions(**{name: _unpacked(value) for name, value in part.items()})
            for part in record["contributions"]
        ],
        record["details"],
        record["notes"],
        [Elasticity(**_with_caveats(row)) for row in record["elasticities"]],
    )


def _with_caveats(row: dict[str, Any]) -> dict[str, Any]:
    return row | {"caveats": tuple(Caveat(**caveat) for caveat in row["caveats"])}


def _packed(value: Any) -> Any:
    """An array of one number a loan is too long to write out in digits."""
    if isinstance(value, np.ndarray):
        return {"float64": base64.b64encode(np.ascontiguousarray(value, "<f8").data)}
    if isinstance(value, tuple):
        return [asdict(item) if isinstance(item, Caveat) else item for item in value]
    return value


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return np.frombuffer(base64.b64decode(value["float64"]), dtype="<f8")
    if isinstance(value, list):
        return tuple(Caveat(**item) if isinstance(item, dict) else item for item in value)
    return value
