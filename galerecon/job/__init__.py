"""One raw file to one folder of results: what `recon` does, and what `batch` does for each scan."""

from galerecon.job.steps import run

__all__ = ["run"]
