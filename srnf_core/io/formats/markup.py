"""What the XML formats share."""

import base64
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element


def parse_xml(data: bytes) -> Element:
    """Return a document's root. One that is damaged or defines entities raises ValueError."""
    if re.search(rb"<!ENTITY", data.replace(b"\0", b"")):
        raise ValueError("it defines XML entities, which no mesh needs")
    try:
        return ElementTree.fromstring(data.lstrip())
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"its XML is damaged: {error}") from error


def find_child(parent: Element, path: str) -> Element:
    """Return the first element at an XPath, or raise ValueError if there is none."""
    child = parent.find(path)
    if child is None:
        raise ValueError(f"it has no {path}")
    return child


def from_base64(text: bytes) -> bytes:
    """Decode base 64. A header and its data may be encoded one after the other, each with its own padding."""
    pieces = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return b"".join(map(base64.b64decode, pieces))


def to_base64(data: bytes) -> str:
    """Encode bytes as base 64, on one line."""
    return base64.b64encode(data).decode()
