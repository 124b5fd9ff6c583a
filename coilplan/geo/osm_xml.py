"""OpenStreetMap XML: cut into small documents for reading, and written from an Overpass answer."""

import gzip
import re
from collections.abc import Iterable, Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from coilplan.files import replacing

_PIECE_BYTES = 4_000_000
_ELEMENTS = ("node", "way", "relation")
_ROOT = re.compile(rb"<osm\s[^>]*>")
# Osmium reads what an editor has marked as deleted like anything else.
_DELETED = re.compile(
    rb"""<(node|way|relation)(?=[^>]*\s(?:action\s*=\s*["']delete|visible\s*=\s*["']false))(?:[^>]*/>|.*?</\1\s*>)""",
    re.DOTALL,
)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Document(NamedTuple):
    text: bytes
    kinds: str  # n, w and r, for the kinds of object in it
    lines_skipped: int  # by which its line numbers fall short of the file's
    deleted: int  # objects that were taken out


def documents(file: BufferedIOBase) -> Iterator[Document]:
    text, lines = file.read(_PIECE_BYTES), 0
    if text.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise ValueError("it is saved as UTF-16, not as UTF-8")
    if not (root := _ROOT.search(text)):
        raise ValueError('it does not start with <osm version="0.6">')
    head, text = text[: root.end()], text[root.end() :]
    while True:
        more = file.read(_PIECE_BYTES)
        cut = _last_start(text) if more else len(text)
        body, text = text[:cut], text[cut:] + more
        if len(text) > 10 * _PIECE_BYTES:
            raise ValueError(f"no node, way or relation follows line {lines + 1}")
        deleted = 0
        if b"delete" in body or b"false" in body:
            body, deleted = _DELETED.subn(lambda found: b"\n" * found[0].count(b"\n"), body)
        kinds = "".join(name[0] for name in _ELEMENTS if f"<{name}".encode() in body)
        yield Document(head + body + (b"</osm>" if more else b""), kinds, lines, deleted)
        lines += body.count(b"\n")
        if not more:
            return


def _last_start(text: bytes) -> int:
    """Where the last object starts, or the comment that it stands in."""
    start = max(0, *(text.rfind(f"<{name}".encode()) for name in _ELEMENTS))
    comment = text.rfind(b"<!--", 0, start)
    return comment if comment > text.rfind(b"-->", 0, start) else start


def write_elements(path: Path, elements: Iterable[dict[str, Any]]) -> None:
    """Store the elements of an Overpass answer unchanged, as gzipped XML."""
    distinct = {(_ELEMENTS.index(each["type"]), each["id"]): each for each in elements if each["type"] in _ELEMENTS}
    with replacing(path) as scratch, gzip.open(scratch, "wt", compresslevel=3, encoding="utf-8") as file:
        file.write('<osm version="0.6">\n')
        for key in sorted(distinct):
            file.write(_NOT_IN_XML.sub("", ElementTree.tostring(_element(distinct[key]), "unicode")) + "\n")
        file.write("</osm>\n")


def _element(given: dict[str, Any]) -> ElementTree.Element:
    place: dict[str, str] = {key: f"{given[key]:.7f}" for key in ("lat", "lon") if key in given}
    element = ElementTree.Element(given["type"], place, id=str(given["id"]))
    for node in given.get("nodes", []):
        ElementTree.SubElement(element, "nd", ref=str(node))
    for member in given.get("members", []):
        ElementTree.SubElement(element, "member", {key: str(member.get(key, "")) for key in ("type", "ref", "role")})
    for key, value in given.get("tags", {}).items():
        ElementTree.SubElement(element, "tag", k=key, v=str(value))
    return element
