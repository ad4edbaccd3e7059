"""The names of groups, as people type them."""

from collections import Counter
from collections.abc import Sequence

from .errors import warn


def merge_spellings(labels: Sequence[str]) -> list[str]:
    """Give labels that differ only in their capitals the commonest spelling, and say so."""
    spellings: dict[str, str] = {}
    for label, _ in Counter(labels).most_common():
        kept = spellings.setdefault(label.casefold(), label)
        if kept != label:
            warn(f"The labels '{kept}' and '{label}' differ only in their capitals, so they are one group.")
    return [spellings[label.casefold()] for label in labels]
