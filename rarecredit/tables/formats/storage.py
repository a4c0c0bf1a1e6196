"""The bytes of an input file, within the limits on size."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rarecredit.errors import InputError

MAX_FILE_BYTES = 2**31
# Real tables pack some 3 to 30 times. Far beyond that, a small file could fill the memory.
MAX_PACKING = 200
SMALL_UNPACKED_BYTES = 2**27

_GZIP = b"\x1f\x8b"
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


def unpacked(data: bytes, name: str) -> bytes:
    """What a gzip file holds, and any other file as it is."""
    if not data.startswith(_GZIP):
        return data
    _count_unpacked(data, name)
    return gzip.decompress(data)


def unpacked_size(path: Path) -> int:
    """The length of `unpacked`, without the memory for it."""
    data = read_bytes(path)
    return _count_unpacked(data, str(path)) if data.startswith(_GZIP) else len(data)


def _count_unpacked(data: bytes, name: str) -> int:
    """The size that a gzip file states is modulo 4 GiB, so it is counted, keeping nothing."""
    try:
        with gzip.GzipFile(fileobj=(packed := io.BytesIO(data))) as stream:
            while stream.read(_BLOCK_BYTES):
                check_unpacked_size(name, packed.tell(), stream.tell())
            return stream.tell()
    except (OSError, EOFError, zlib.error):
        raise InputError.of(
            "damaged_file", f"{name}: is a damaged or incomplete gzip file. Fetch it again."
        ) from None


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
