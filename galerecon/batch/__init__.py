"""Many scans on Dask. Each is one task that reads and writes its own files, so no image crosses the network."""

from galerecon.batch.dispatch import run

__all__ = ["run"]
