"""Runs one job, and reports its progress and outcome."""

import importlib
import time
import warnings
from contextlib import suppress
from pathlib import Path

from ..support.errors import SrnfError, SrnfWarning
from ..support.progress import listening
from .exchange import Exchange
from .job import Job, Outcome

_REPORT_EVERY = 0.1


def _request(exchange: Exchange) -> tuple[str, Job[object]]:
    """Waits while Blender reads the scene, and uses that time to load what most jobs need."""
    while (request := exchange.hear("request")) is None:
        importlib.import_module("..api.morphing", __package__)
        time.sleep(0.005)
    return request


def main(folder: str) -> None:
    exchange = Exchange(Path(folder))
    about, job = _request(exchange)
    last = 0.0

    def report(fraction: float, label: str) -> None:
        nonlocal last
        if time.monotonic() - last > _REPORT_EVERY:
            last = time.monotonic()
            with suppress(SrnfError):  # Windows refuses the swap while Blender reads the file
                exchange.tell("progress", (fraction, label))

    try:
        with listening(report), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SrnfWarning)
            result = job.run(exchange)
        outcome = Outcome(result, [str(warning.message) for warning in caught if warning.category is SrnfWarning])
    except SrnfError as error:
        outcome = Outcome(error=str(error))
    except MemoryError:
        outcome = Outcome(error=f"The job on {about} ran out of memory. Use fewer frames or a lighter mesh.")
    exchange.tell("outcome", outcome)
