"""From a file's bytes to its text, whatever encoding it was saved in."""

import codecs
import re
from pathlib import Path

from rarecredit.errors import InputError
from rarecredit.tables.faults import setting

MAX_FILE_BYTES = 2**31

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has an accent here and there; other scripts fill whole words with high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def read_bytes(path: Path) -> bytes:
    """The content of an input file, or a refusal that says why there is none."""
    try:
        if not path.is_file():
            problem = "is not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {problem}. Check the path.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: is larger than {MAX_FILE_BYTES:,} bytes. Split or trim it.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text, without its byte-order mark. See `decode` for the encodings."""
    return decode(read_bytes(path), str(path), encoding, has_option=False)[0]


def decode(data: bytes, name: str, encoding: str | None, has_option: bool) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed.

    A byte-order mark decides, then `encoding`, then UTF-16 or UTF-8 where the bytes show it.
    What is left is taken for Windows-1252 only if it looks like Western European text.
    `has_option` is whether the user has a way to name this file's encoding.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
        if encoding:
            text.encode()  # Some codecs let lone surrogates through.
        return text.removeprefix("\ufeff"), []
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    except (LookupError, ValueError):
        raise InputError(
            f"{name}: cannot be read with the encoding '{encoding}'. "
            "Give one such as utf-8, utf-16, cp1252 or cp1251."
        ) from None

    def remedy(example: str) -> str:
        option = f", or name its encoding, such as {setting('encoding', example)}"
        return f"save the file as UTF-8{option * has_option}."

    if known or _NOT_WESTERN.search(data):
        problem = f"line {line} is not {known or 'UTF-8'} text"
        raise InputError(f"{name}: {problem}; {remedy('cp1251')}")
    if not data.decode("utf-8", "ignore").isascii():
        problem = f"line {line} is not UTF-8, though other text in the file is"
        raise InputError(f"{name}: {problem}; {remedy('cp1252')}")
    note = f"The file was read as Windows-1252. If names look wrong, {remedy('cp1250')}"
    return data.decode("cp1252"), [note]


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave every other byte of UTF-16 zero."""
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
