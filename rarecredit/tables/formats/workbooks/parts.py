"""The parts of a workbook that is a zip archive."""

import io
import posixpath
from collections.abc import Iterator
from functools import cached_property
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

    @cached_property
    def main(self) -> str | None:
        """The workbook's own part, which usually but not always lies in the folder xl."""
        usual = ["xl/workbook.xml", "xl/workbook.bin"]
        linked = [part for _, kind, part in self._links("") if kind == "officeDocument"]
        return next((part for part in (*linked, *usual) if part in self), None)

    def linked(self, link: str) -> str:
        """The part that the main part knows by this id."""
        return {name: part for name, _, part in self._links(self.main or "")}[link]

    @property
    def styles(self) -> str | None:
        main = self.main or ""
        linked = [part for _, kind, part in self._links(main) if kind == "styles"]
        usual = "xl/styles" + posixpath.splitext(main)[1]
        return next((part for part in (*linked, usual) if part in self), None)

    def _links(self, source: str) -> Iterator[tuple[str, str, str]]:
        """The id, the kind and the part of each relationship."""
        folder, file = posixpath.split(source)
        links = posixpath.join(folder, "_rels", f"{file}.rels")
        for each in self.tree(links) if links in self else ():
            target = posixpath.join("/", folder, each.get("Target", "").replace("\\", "/"))
            kind = each.get("Type", "").rpartition("/")[2]
            yield each.get("Id", ""), kind, posixpath.normpath(target).lstrip("/")
