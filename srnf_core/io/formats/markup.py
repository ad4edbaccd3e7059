"""What the XML formats share."""

import base64
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element


def parsed(data: bytes) -> Element:
    if re.search(rb"<!ENTITY", data.replace(b"\0", b"")):
        raise ValueError("it defines XML entities, which no mesh needs")
    try:
        return ElementTree.fromstring(data.lstrip())
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"its XML is damaged: {error}") from error


def child(parent: Element, path: str) -> Element:
    if (found := parent.find(path)) is None:
        raise ValueError(f"it has no {path}")
    return found


def from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded one after the other, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
