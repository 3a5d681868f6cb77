"""From a raw file to DICOM: `galerecon recon` beside a plain script and a careful one, as whole processes."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pydicom
from processes import GALERECON, RIVALS, compile_kernels, measured, parse, simulate, usual_scan

MOST_DIFFERENCE = 0.01


def stored_image(folder: Path) -> np.ndarray:
    slices = sorted(map(pydicom.dcmread, folder.rglob("*.dcm")), key=lambda one: one.ImagePositionPatient[2])
    return np.array([one.pixel_array for one in slices], float)


def difference(image: np.ndarray, reference: np.ndarray) -> float:
    """The NRMSE, up to scale: each writer spreads its values over the integers in its own way."""
    return float(np.linalg.norm(image / np.linalg.norm(image) - reference / np.linalg.norm(reference)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrix", type=int, default=256)
    parser.add_argument("--partitions", type=int, default=40)
    parser.add_argument("--sampling", choices=["linogram", "polar"], default="linogram")
    parser.add_argument("--repeats", type=int, default=5, help="the plain script runs only once")
    parser.add_argument("--no-plain", action="store_true", help="leave out the plain script, which takes longest")
    arguments = parse(parser, matrix=32, partitions=2, repeats=1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        compile_kernels(folder)
        scan = usual_scan(arguments.matrix, arguments.partitions)
        raw, out = simulate(folder / "scan.h5", **scan, sampling=arguments.sampling), folder / "out"
        print(f"{arguments.sampling} {scan}, {raw.stat().st_size / 1e9:.2f} GB, in the page cache")
        commands = {
            "galerecon": (*GALERECON, "recon", raw, "--format", "dicom", "-o", out),
            "careful": (sys.executable, RIVALS / "careful.py", raw, out),
            "plain": (sys.executable, RIVALS / "plain.py", raw, out),
        }
        seconds, images = {}, {}
        for name in ["galerecon", "careful"] * arguments.repeats + ["plain"] * (not arguments.no_plain):
            seconds.setdefault(name, []).append(measured(*commands[name]).seconds)
            images[name] = stored_image(out)
            shutil.rmtree(out)

    print(
        "| Program | Best (s) | Slowest (s) | Time over galerecon's | Difference of the images |\n|---|---|---|---|---|"
    )
    differences = {name: difference(image, images["galerecon"]) for name, image in images.items()}
    for name, times in seconds.items():
        ratio = min(times) / min(seconds["galerecon"])
        print(f"| {name} | {min(times):.2f} | {max(times):.2f} | {ratio:.2f} | {differences[name]:.1e} |")
    if max(differences.values()) > MOST_DIFFERENCE:
        sys.exit("The images do not agree.")


if __name__ == "__main__":
    main()
