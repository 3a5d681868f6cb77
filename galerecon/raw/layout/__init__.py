"""The third stage: readouts are laid out as series and partitions on a grid, and become scans."""
