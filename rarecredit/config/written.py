"""A config that a command writes, and may replace only while no one has edited it."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from rarecredit.errors import InputError, Key
from rarecredit.wording import printable

CONFIG_FORMAT = 1

# YAML readers disagree on which bare words are numbers or truth values, so most text is quoted.
_BARE = re.compile(r"(?!(?i:true|false|null)$)[A-Za-z_][A-Za-z0-9_]*")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _text(dumper: yaml.SafeDumper, text: str) -> yaml.Node:
    style = None if _BARE.fullmatch(text) else '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _text)


def _seal(body: bytes) -> bytes:
    checksum = hashlib.sha256(body).hexdigest()[:16]
    return f"# Written by rarecredit, format {CONFIG_FORMAT}, checksum {checksum}\n".encode()


def config_bytes(document: Mapping[str, Any], comments: Iterable[str]) -> bytes:
    """The config under its comments. The first line shows later whether it was edited."""
    text = "".join(f"# {printable(comment)}\n" for comment in comments) + yaml.dump(
        dict(document),
        Dumper=_Dumper,
        allow_unicode=True,
        default_flow_style=None,
        sort_keys=False,
        width=100,
    )
    return _seal(text.encode()) + text.encode()


def check_replaceable(path: Path) -> None:
    """Refuse if `path` holds anything but an unedited config of ours."""
    if path.is_file():
        seal, newline, body = path.read_bytes().replace(b"\r\n", b"\n").partition(b"\n")
        if seal + newline == _seal(body):
            return
    if path.exists() or path.is_symlink():
        raise in_the_way(path)


def in_the_way(path: Path) -> InputError:
    return InputError.of(
        "file_in_the_way",
        f"{path}: was edited, or not written by this command, so it is kept. "
        "Move it, or choose another folder with ",
        Key("out"),
        ".",
    )
