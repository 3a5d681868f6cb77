"""The peak memory and the time of `galerecon recon` under --max-memory, as the scan grows, turns or becomes 3-D."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from processes import compile_kernels, parse, recon, simulate, usual_scan


def scans(arguments: argparse.Namespace) -> dict[str, dict[str, object]]:
    """The options of `simulate`, by the name of their row."""
    usual, grows = usual_scan(arguments.matrix, arguments.partitions), arguments.grow
    if arguments.scan == "rotated":
        aligned = usual | {"sampling": "polar", "delays": "0.5,-0.3"}
        return {"Aligned": aligned, "Rotated": aligned | {"partition_turn": 3}}
    if arguments.scan == "3d":
        usual = {"matrix": arguments.matrix, "spokes": arguments.matrix**2, "coils": 16, "order": "phyllotaxis"}
    return {f"{n} x the {grows}": usual | {grows: n * usual[grows]} for n in sorted(set(arguments.times))}


def file_bytes(scan: dict) -> int:
    return 8 * (scan["coils"] + 2) * 2 * scan["matrix"] * scan["spokes"] * scan.get("partitions", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scan", choices=["stack", "rotated", "3d"], default="stack")
    parser.add_argument("--matrix", type=int, default=256)
    parser.add_argument("--partitions", type=int, default=48)
    parser.add_argument("--megabytes", type=int, default=800, help="given to --max-memory")
    parser.add_argument("--times", type=int, nargs="+", default=[1, 3, 10], help="sizes, in usual scans")
    parser.add_argument("--grow", choices=["spokes", "partitions"], default="spokes")
    arguments = parse(parser, matrix=16, partitions=2, times=[1, 2], megabytes=100_000)
    rows, peaks = scans(arguments), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if shutil.disk_usage(folder).free < (needed := 1.4 * max(map(file_bytes, rows.values()))):
            sys.exit(f"This needs {needed / 1e9:.0f} GB of disk. Set TMPDIR to another folder, or give fewer --times.")
        compile_kernels(folder)
        print(f"{next(iter(rows.values()))}, under --max-memory {arguments.megabytes}MB")
        print("| Scan | File (GB) | Time (s) | Seconds a GB | Peak (MB) |\n|---|---|---|---|---|")
        for number, (row, scan) in enumerate(rows.items()):
            path = simulate(folder / f"{number}.h5", **scan)
            costs = [recon(path, path.with_suffix(f".{run}"), max_memory=f"{arguments.megabytes}MB") for run in (0, 1)]
            size, seconds = path.stat().st_size / 1e9, min(cost.seconds for cost in costs)
            peaks.append(max(cost.peak_bytes for cost in costs) / 1e6)
            print(f"| {row} | {size:.2f} | {seconds:.1f} | {seconds / size:.2f} | {peaks[-1]:.0f} |", flush=True)
            path.unlink()
    if max(peaks) > arguments.megabytes:
        sys.exit("A run passed its limit.")


if __name__ == "__main__":
    main()
