"""From a file's bytes to its text, whatever encoding it was saved in."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from rarecredit.errors import InputError, Key
from rarecredit.tables.faults import Parts, shown
from rarecredit.tables.formats.storage import read_bytes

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
_CONTROLS = re.compile(rb"[\x01-\x08]")  # No code page has letters there.
_BEGINNING_BYTES = 2**20


class Encoding(NamedTuple):
    """The option `encoding`. One that was given for another file yields to UTF-8."""

    name: str | None
    is_borrowed: bool = False


def read_text(path: Path) -> str:
    """A file's text, without its byte-order mark. See `decode` for the encodings."""
    return decode(read_bytes(path), str(path), None)[0]


def as_utf8(data: bytes, name: str, encoding: Encoding | None) -> tuple[bytes, list[str]]:
    """`decode`, in bytes. A large file of plain ASCII is not copied."""
    if data.isascii() and not (given_encoding(data, encoding) or _unmarked_utf16(data)):
        return data, []
    text, notes = decode(data, name, encoding)
    return text.encode(), notes


def beginning(content: bytes) -> str:
    """Enough of UTF-8 text to tell what kind of file it is."""
    return content[:_BEGINNING_BYTES].decode(errors="ignore")


def decode(data: bytes, name: str, encoding: Encoding | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed.

    A byte-order mark decides, then `encoding`, then UTF-16 or UTF-8 where the bytes show it.
    What is left is taken for Windows-1252 only if it looks like Western European text.
    `encoding` is None if the user has no way to name this file's.
    """
    given = given_encoding(data, encoding)
    known = _marked(data) or given or _unmarked_utf16(data)
    try:
        text = data.decode(known or "utf-8")
        if given:
            text.encode()  # Some codecs let lone surrogates through.
        return text.removeprefix("\ufeff"), []
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    except (LookupError, ValueError):
        raise InputError.of(
            "bad_encoding",
            f"{name}: cannot be read with the encoding {shown(str(given))}. "
            "Give one such as utf-8, utf-16, cp1252 or cp1251.",
        ) from None

    def refusal(problem: str, example: str) -> InputError:
        option: Parts = (", or name its encoding, such as ", Key("encoding", example))
        said = f"{name}: line {line} is not {problem}; save the file as UTF-8"
        return InputError.of("bad_encoding", said, *(option if encoding else ()), ".")

    if not known and _CONTROLS.search(data):
        raise InputError.of("not_text", f"{name}: is not a text file. Save it as CSV or xlsx.")
    if known or _NOT_WESTERN.search(data):
        raise refusal(f"{known or 'UTF-8'} text", "cp1251")
    if not data.decode("utf-8", "ignore").isascii():
        raise refusal("UTF-8, though other text in the file is", "cp1252")
    option = ", or name its encoding" if encoding else ""
    note = f"The file was read as Windows-1252. If names look wrong, save it as UTF-8{option}."
    return data.decode("cp1252"), [note]


def _marked(data: bytes) -> str | None:
    return next((codec for mark, codec in _MARKS if data.startswith(mark)), None)


def given_encoding(data: bytes, encoding: Encoding | None) -> str | None:
    """The encoding that the user named, unless the bytes overrule it."""
    if not (encoding and encoding.name):
        return None
    if marked := _marked(data):
        return encoding.name if marked[4:] in encoding.name else None
    is_overruled = encoding.is_borrowed and not _is_code_page(data, encoding.name)
    return None if is_overruled else encoding.name


def _is_code_page(data: bytes, encoding: str) -> bool:
    """Whether the text is no Unicode, and the encoding is none either."""
    is_utf8 = len(data.decode("utf-8", "ignore").encode()) == len(data)
    return not (is_utf8 or _unmarked_utf16(data) or encoding.lower().startswith("u"))


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave every other byte of UTF-16 zero."""
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
