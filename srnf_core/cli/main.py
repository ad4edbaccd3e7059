"""Parsing, progress, and errors in one line."""

import argparse
import sys
import time
import warnings
from collections.abc import Sequence

from .. import __version__
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, SrnfWarning
from ..support.progress import listening
from . import collection, model, pairs, reconstruct

_BAR_WIDTH = 28


class ProgressBar:
    """Redrawn in place on a terminal; in a log, a line now and then."""

    def __init__(self) -> None:
        self._live, self._last, self._drawn = sys.stderr.isatty(), -1e9, False

    def __call__(self, fraction: float, label: str) -> None:
        if time.monotonic() - self._last > (0.1 if self._live else 5):
            self._last, self._drawn, filled = time.monotonic(), self._live, round(fraction * _BAR_WIDTH)
            line = f"[{'#' * filled:-<{_BAR_WIDTH}}] {fraction:4.0%} {label:<26}"
            print(line, end="\r" if self._live else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._drawn:
            print(" " * (_BAR_WIDTH + 34), end="\r", file=sys.stderr)

    def say(self, text: str) -> None:
        self.clear()
        print(_printable(text), file=sys.stderr)


def _printable(text: str) -> str:
    """File names and labels must not steer the terminal, nor fail to encode."""
    text = "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="srnf",
        description="Elastic shapes: match, morph and transfer between any two meshes.",
    )
    parser.add_argument("--version", action="version", version=f"srnf {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True, metavar="COMMAND")
    for module in (pairs, reconstruct, model, collection):
        module.add_commands(commands)
    for command in commands.choices.values():
        command.add_argument("--quiet", action="store_true", help="show no progress")
    return parser


@one_blas_thread()
def main(arguments: Sequence[str] | None = None) -> int:
    options, bar = build_parser().parse_args(arguments), ProgressBar()
    try:
        with listening(None if options.quiet else bar), warnings.catch_warnings():
            warnings.simplefilter("always", SrnfWarning)
            warnings.showwarning = lambda message, *_: bar.say(f"srnf: warning: {message}")  # type: ignore[assignment]
            summary = options.run(options)
    except SrnfError as error:
        bar.say(f"srnf: error: {error}")
        return 1
    except MemoryError:
        bar.say("srnf: error: Out of memory. Use fewer frames or lighter meshes.")
        return 1
    except KeyboardInterrupt:
        bar.say("srnf: interrupted")
        return 130
    bar.clear()
    print(_printable(summary))
    return 0
