"""The parts of a workbook that is a zip archive."""

import io
import posixpath
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from rarecredit.tables.formats.storage import check_unpacked_size


class Parts:
    """By name, in any letter case and with either slash, as spreadsheet programs take them."""

    def __init__(self, data: bytes, name: str) -> None:
        self.packed_bytes = len(data)
        self._archive = ZipFile(io.BytesIO(data))
        parts = self._archive.infolist()
        check_unpacked_size(name, len(data), sum(part.file_size for part in parts))
        self._parts = {part.filename.lower().replace("\\", "/"): part for part in parts}

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._parts

    def open(self, part: str) -> IO[bytes]:
        return self._archive.open(self._parts[part.lower()])

    def read(self, part: str) -> bytes:
        with self.open(part) as stream:
            return stream.read()

    def tree(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self.read(part))

    def linked(self, workbook: str, link: str) -> str:
        """The part that the main part, such as workbook.xml, knows by this id."""
        links = self.tree(f"xl/_rels/{workbook}.rels")
        target = {each.get("Id"): each.get("Target", "") for each in links}[link]
        return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
