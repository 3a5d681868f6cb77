"""What to tell a user whose options do not suit the method or the scan."""

from galerecon.scan import Note
from galerecon.settings.solving import Solving
from galerecon.solve.method import Method


def unused_options(method: Method, settings: Solving) -> list[Note]:
    return [
        Note(f"unused_{name}", value, f"--method {settings.method} has no use for --{name}.", warning=True)
        for name in ("iterations", "weight")
        if name not in method.options and (value := getattr(settings, name)) is not None
    ]
