"""The second stage: the image readouts get their coordinates."""
