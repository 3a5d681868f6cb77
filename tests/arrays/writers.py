"""Array files as other programs write them."""

import h5py
import numpy as np
import scipy.io


def write_cfl(path, array):
    sizes = " ".join(map(str, array.shape + (1,) * (16 - array.ndim)))
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{sizes} \n# Command\nphantom -k\n")
    path.write_bytes(array.astype("<c8").tobytes(order="F"))
    return path


def write_mat73(path, variables, **storage):
    def put(group, values):
        for name, value in values.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
                continue
            value = np.atleast_2d(value)
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            group.create_dataset(name, data=value.T, **storage)

    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM")
    return path


WRITERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v6.mat": scipy.io.savemat,
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": write_mat73,
    "packed73.mat": lambda path, variables: write_mat73(path, variables, compression="gzip"),
}


def saved(folder, name, **variables):
    """A file of one of the `WRITERS`' names, or one array in a .npy or .cfl of any name."""
    path = folder / name
    if name in WRITERS:
        WRITERS[name](path, variables)
    else:
        (write_cfl if path.suffix == ".cfl" else np.save)(path, *variables.values())
    return path
