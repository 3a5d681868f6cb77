"""DICOM files to a PACS."""

from galerecon.export.pacs.delivery import echo, send

__all__ = ["echo", "send"]
