"""The first stage: a file becomes a `RawFile`, its header and its table of readouts, with no judgement."""
