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

_REPORT_INTERVAL = 0.1  # seconds
_POLL_INTERVAL = 0.005  # seconds


def _wait_for_request(exchange: Exchange) -> tuple[str, Job[object]]:
    """Wait while Blender reads the scene, and use that time to load what most jobs need."""
    while (request := exchange.receive("request")) is None:
        importlib.import_module("..api.morphing", __package__)
        time.sleep(_POLL_INTERVAL)
    return request


def main(folder: str) -> None:
    """Run the job whose request arrives in `folder`, and write its progress and its outcome there."""
    exchange = Exchange(Path(folder))
    subject, job = _wait_for_request(exchange)
    last_report_time = 0.0

    def send_progress(fraction: float, label: str) -> None:
        nonlocal last_report_time
        if time.monotonic() - last_report_time > _REPORT_INTERVAL:
            last_report_time = time.monotonic()
            with suppress(SrnfError):  # Windows refuses the swap while Blender reads the file
                exchange.send("progress", (fraction, label))

    try:
        with listening(send_progress), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SrnfWarning)
            result = job.run(exchange)
        messages = [str(warning.message) for warning in caught if warning.category is SrnfWarning]
        outcome = Outcome(result, messages)
    except SrnfError as error:
        outcome = Outcome(error=str(error))
    except MemoryError:
        outcome = Outcome(error=f"The job on {subject} ran out of memory. Use fewer frames or a lighter mesh.")
    exchange.send("outcome", outcome)
