"""The bytes of an input file, within the limits on size."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from zipfile import BadZipFile, ZipFile

from rarecredit.errors import InputError
from rarecredit.tables.faults import listed

MAX_FILE_BYTES = 2**31
# Real tables pack some 3 to 30 times. Far beyond that, a small file could fill the memory.
MAX_PACKING = 200
SMALL_UNPACKED_BYTES = 2**27

_MARKS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "zip": re.compile(rb"PK\x03\x04"),
}
_WORKBOOK_PART = re.compile(r"\.rels$|^content\.xml$|workbook\.(?:xml|bin)$", re.IGNORECASE)
_NO_CONTENT = re.compile(r"/$|^__MACOSX/|(?:^|/)\.")  # Folders, and what macOS adds.
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, BadZipFile)
_BLOCK_BYTES = 2**22


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#Rates` is the sheet Rates of book.xlsx, unless a file has that very name."""
    name = path.name
    for at in (at for at, letter in enumerate(name) if letter == "#" and at):
        if _is_file(file := path.parent / name[:at]) and not _is_file(path):
            return file, name[at + 1 :]
    return path, None


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # Reading it will say why.
        return False


def read_bytes(path: Path) -> bytes:
    """The content of an input file, or a refusal that says why there is none."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "no such file"
            raise InputError.of("no_file", f"{path}: {problem}. Check the path.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError.of(
                "too_large", f"{path}: is larger than {MAX_FILE_BYTES:,} bytes. Split or trim it."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError.of("no_file", f"{path}: cannot be read: {error.strerror}.") from None


def input_paths(path: Path) -> list[Path]:
    """The files behind a name: itself, the workbook of a sheet, or the parts in a folder."""
    file = split_sheet(path)[0]
    return parquet_parts(file) or [file]


def parquet_parts(folder: Path) -> list[Path]:
    """Spark and Arrow pass over names that start with _ or a dot, such as _SUCCESS."""
    if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir may raise)
        return []
    parts = (path for path in folder.rglob("*") if path.suffix in (".parquet", ".parq", ".pq"))
    return sorted(
        part
        for part in parts
        if part.is_file() and not any(step[0] in "._" for step in part.relative_to(folder).parts)
    )


def unpacked(data: bytes, name: str) -> bytes:
    """What a gzip, bz2, xz or zip file holds, and any other file as it is."""
    if not (packing := _packing(data)):
        return data
    _count_unpacked(data, name, packing)
    with _opened(data, name, packing) as stream:
        return stream.read()


def unpacked_size(path: Path) -> int:
    """The length of `unpacked`, without the memory for it."""
    data = read_bytes(path)
    packing = _packing(data)
    return _count_unpacked(data, str(path), packing) if packing else len(data)


def _packing(data: bytes) -> str | None:
    """A workbook is a zip archive too, and is left as it is. So is what may be a damaged one."""
    packing = next((name for name, mark in _MARKS.items() if mark.match(data)), None)
    if packing != "zip":
        return packing
    with suppress(*_DAMAGE), ZipFile(io.BytesIO(data)) as archive:
        if not any(map(_WORKBOOK_PART.search, archive.namelist())):
            return packing
    return None


def _opened(data: bytes, name: str, packing: str) -> IO[bytes] | io.BufferedIOBase:
    packed = io.BytesIO(data)
    if packing != "zip":
        return {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}[packing](packed)  # type: ignore[operator,no-any-return]
    archive = ZipFile(packed)
    files = [file for file in archive.namelist() if not _NO_CONTENT.search(file)]
    if len(files) != 1:
        said = f"{name}: is a zip archive of {listed(files) or 'nothing'}. "
        raise InputError.of("not_text", said, "Unpack it, and name the table.")
    return archive.open(files[0])


def _count_unpacked(data: bytes, name: str, packing: str) -> int:
    """The size that a file states may be wrong, so it is counted, keeping nothing."""
    size = 0
    try:
        with _opened(data, name, packing) as stream:
            while block := stream.read(_BLOCK_BYTES):
                size += len(block)
                check_unpacked_size(name, len(data), size)
    except InputError:
        raise
    except _DAMAGE:
        said = f"{name}: is a damaged or incomplete {packing} file, or has a password. "
        raise InputError.of("damaged_file", said, "Fetch it again, or unpack it.") from None
    return size


def check_unpacked_size(name: str, packed: int, size: int) -> None:
    most = min(MAX_FILE_BYTES, max(SMALL_UNPACKED_BYTES, MAX_PACKING * packed))
    if size > most:
        raise InputError.of(
            "too_large",
            f"{name}: unpacks to over {MAX_PACKING} times its size, or to over {MAX_FILE_BYTES:,} "
            "bytes. If it is a real table of less, save it as plain CSV.",
        )


@contextmanager
def within_memory(path: Path) -> Iterator[None]:
    """A file within the limits may still be too much for this machine."""
    try:
        yield
    except MemoryError:
        raise InputError.of(
            "too_large", f"{path}: does not fit into memory. Remove unused columns, or split it."
        ) from None
