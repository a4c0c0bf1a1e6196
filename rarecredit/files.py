"""Hashing a file, and writing one so that a reader sees the old or the new, never a part."""

import hashlib
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

Content = bytes | Iterable[bytes]  # A long file comes in pieces, so that it is never all in memory.


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_atomically(path: Path, content: str | Content, *, durable: bool = True) -> None:
    """Replace `path`, creating its folder. `durable` also guards against a power cut."""
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                whole = content.encode() if isinstance(content, str) else content
                file.writelines([whole] if isinstance(whole, bytes) else whole)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        # A full disk names no file, and the temporary name would mean nothing to a user.
        raise OSError(error.errno, error.strerror, str(path)) from None
