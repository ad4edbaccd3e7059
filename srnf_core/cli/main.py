"""Parsing, progress, and errors in one line."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from contextlib import closing

from tqdm import tqdm

from .. import __version__
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, SrnfWarning
from ..support.printing import printable
from ..support.progress import listening
from . import collection, model, pairs, reconstruct

_TERMINAL_INTERVAL = 0.1  # seconds between redraws of the bar
_LOG_INTERVAL = 5  # seconds between redraws where standard error is a file


class _ProgressBar:
    """A listener that draws on standard error, from the first report until it is closed."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None

    def __call__(self, fraction: float, label: str) -> None:
        percent = min(max(round(100 * fraction), 0), 100)
        if self._bar is None:
            self._bar = tqdm(
                desc=label,
                initial=percent,
                total=100,
                leave=False,
                miniters=0,
                mininterval=_TERMINAL_INTERVAL if sys.stderr.isatty() else _LOG_INTERVAL,
                bar_format="{percentage:3.0f}%|{bar:28}| {elapsed} {desc}",
            )
        self._bar.set_description_str(label, refresh=False)
        self._bar.update(percent - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _print_message(text: str) -> None:
    tqdm.write(printable(f"srnf: {text}"), file=sys.stderr)


def _show_warning(message: Warning | str, *_: object) -> None:
    _print_message(f"warning: {message}")


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of all commands. Each sets `run`, which takes the options and returns a summary."""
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
    """Run one command, by default that of `sys.argv`, and return the exit status."""
    options = build_parser().parse_args(arguments)
    try:
        with closing(_ProgressBar()) as bar, listening(None if options.quiet else bar), warnings.catch_warnings():
            warnings.simplefilter("always", SrnfWarning)
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            summary = options.run(options)
    except SrnfError as error:
        _print_message(f"error: {error}")
        return 1
    except MemoryError:
        _print_message("error: Out of memory. Use fewer frames or lighter meshes.")
        return 1
    except KeyboardInterrupt:
        _print_message("interrupted")
        return 130
    print(printable(summary))
    return 0
