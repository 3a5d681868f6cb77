"""GALE in three dimensions. `kernels/volume.py` says how it works."""
