"""Users' text on a terminal."""

import sys


def printable(text: str) -> str:
    """Return the text with its control characters escaped, so that it neither steers a terminal nor fails to encode."""
    text = "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)
