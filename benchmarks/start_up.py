"""A small scan to DICOM and PNG, where start-up is most of the time: the first run on a machine, and later ones."""

import argparse
import compileall
import statistics
import tempfile
from pathlib import Path

from processes import parse, recon_by, simulate, usual_scan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path, help="a folder with the source of an earlier galerecon")
    parser.add_argument("--repeats", type=int, default=11)
    parser.add_argument("--first", action=argparse.BooleanOptionalAction, default=True, help="time the first run too")
    arguments = parse(parser, repeats=1, first=False)
    sources = {"galerecon": Path(__file__).parents[1]} | ({"earlier": arguments.earlier} if arguments.earlier else {})
    for source in sources.values():
        compileall.compile_dir(source / "galerecon", quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        raw = simulate(folder / "scan.h5", **usual_scan(64, 4, coils=8))
        seconds: dict[str, list[float]] = {program: [] for program in sources}
        for run in range(1 + arguments.repeats):
            for program, source in sources.items():
                cache = folder / program / "kernels" if arguments.first else None
                seconds[program].append(recon_by(source, raw, folder / program / str(run), cache=cache).seconds)
    print("| Program | First run (s) | Later runs, median (s) |\n|---|---|---|")
    for program, (first, *later) in seconds.items():
        print(f"| {program} | {f'{first:.1f}' if arguments.first else ''} | {statistics.median(later):.2f} |")


if __name__ == "__main__":
    main()
