"""Runs one job, and reports its progress and outcome."""

import time
import warnings
from contextlib import suppress
from pathlib import Path

from .._progress import listening
from ..errors import SrnfError, SrnfWarning
from .exchange import Exchange
from .jobs import JOBS

_REPORT_EVERY = 0.1


def main(folder: str) -> None:
    exchange = Exchange(Path(folder))
    request = exchange.hear("request")
    last = 0.0

    def report(fraction: float, label: str) -> None:
        nonlocal last
        if time.monotonic() - last > _REPORT_EVERY:
            last = time.monotonic()
            with suppress(SrnfError):  # Windows refuses the swap while Blender reads the file
                exchange.tell("progress", [fraction, label])

    outcome: dict[str, object]
    try:
        with listening(report), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SrnfWarning)
            JOBS[request["job"]](exchange, **request["options"])
        outcome = {"warnings": [str(warning.message) for warning in caught if warning.category is SrnfWarning]}
    except SrnfError as error:
        outcome = {"error": str(error)}
    except MemoryError:
        outcome = {"error": f"The job on {request['about']} ran out of memory. Use fewer frames or a lighter mesh."}
    exchange.tell("outcome", outcome)
