"""Volumes to files, and DICOM to a PACS."""
