"""Hands the scans of a batch to the workers, and gathers their outcomes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any
from uuid import uuid4

from galerecon.batch.cluster import local_client, remote_client
from galerecon.batch.summary import Outcome, check_summary, write_summary
from galerecon.batch.tasks import Task, planned
from galerecon.batch.worker import reconstruct
from galerecon.errors import GalereconError, require
from galerecon.memory import free_memory
from galerecon.scan import Progress
from galerecon.settings.recon import Settings
from galerecon.threads import available_cores

_WORKER_BYTES = 2 * 10**9  # the least that the default number of workers leaves to each


def run(
    files: Iterable[Path],
    out: Path,
    settings: Settings,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress,
    report: Callable[[Outcome], None],
) -> list[Outcome]:
    """Reconstruct each file into a folder of its own, and write the summary, also after an interruption."""
    require("distributed", "batch")
    check_summary(out)
    settings, tasks = settings.located(), planned(files, out, settings.anonymize)
    if scheduler is None:
        memory = settings.max_memory or free_memory() // 2
        workers = workers or max(1, min(settings.threads or available_cores(), memory // _WORKER_BYTES))
        settings = Settings.of(settings.given(Settings) | {"max_memory": memory})
        cluster = local_client(min(workers, len(tasks)))
    else:
        cluster = remote_client(scheduler)
    outcomes = {task: Outcome(task, "unfinished") for task in tasks}
    progress("Scans", 0, len(tasks))
    with cluster as client:
        out.mkdir(parents=True, exist_ok=True)
        write_summary(out, outcomes.values(), settings)
        try:
            for done, outcome in enumerate(_outcomes(client, tasks, settings, overwrite), 1):
                outcomes[outcome.task] = outcome
                report(outcome)
                progress("Scans", done, len(tasks))
        finally:
            write_summary(out, outcomes.values(), settings)
    return list(outcomes.values())


def _outcomes(client: Any, tasks: Sequence[Task], settings: Settings, overwrite: bool) -> Iterator[Outcome]:
    """As they come. Dask gives a dead worker's scans to others, a few times over."""
    from distributed import KilledWorker, as_completed

    futures = {client.submit(reconstruct, task, settings, overwrite, key=f"scan-{uuid4().hex}"): task for task in tasks}
    suspects = []
    for future in as_completed(futures, loop=client.loop):
        task = futures.pop(future)
        try:
            yield future.result()
        except KilledWorker:
            suspects.append(task)
        except CancelledError:
            raise GalereconError("The scheduler was lost. Run this again; it skips what is finished.") from None
        except Exception as error:
            yield Outcome(task, "failed", f"A worker could not start it ({error}). Each needs this galerecon.")
    # A scan that only waited behind one that kills its worker gets the blame too. Alone, it can clear its name.
    for task in suspects:
        if len(tasks) > 1:
            yield from _outcomes(client, [task], settings, overwrite)
        else:
            yield Outcome(task, "failed", "Every worker that tried it died. Give each more memory, or try `recon`.")
