"""Raw files to scans, in three stages: `formats`, `trajectories` and `layout`. Samples stay on disk until used."""

from galerecon.raw.reading import read_scan, read_scans

__all__ = ["read_scan", "read_scans"]
