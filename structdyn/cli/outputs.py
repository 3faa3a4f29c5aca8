"""The files that `predict` and `estimate` write. They are checked before anything slow is imported."""

import os
from argparse import Namespace

from structdyn.errors import InputError
from structdyn.store.outputs import real, spare_run

_DRAWN = (".png", ".pdf", ".svg")
_PICTURES = (*_DRAWN, ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".bmp", ".webp", ".eps", ".ps", ".svgz")
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet", ".h5", ".hdf5", ".mat", ".npy", ".npz", ".json", ".gz", ".zip")


def check_outputs(arguments: Namespace) -> None:
    out, plot = arguments.out, arguments.plot
    if not out and not plot:
        raise InputError("Say where the forecast goes: --out FILE.csv, --plot FILE.png, or both.")
    if out and _suffix(out) in _PICTURES:
        raise InputError(f"--out writes a CSV table, and {out} names a picture. Use --out FILE.csv --plot FILE.png.")
    if out and _suffix(out) in _OTHER_FORMATS:
        raise InputError(f"--out writes a CSV table, and {out} names another format. Use --out FILE.csv.")
    if plot and _suffix(plot) not in _DRAWN:
        raise InputError(f"--plot {plot} must end in .png, .pdf or .svg, which chooses the format.")
    inputs = [real(path) for path in (arguments.history, arguments.at) if path]
    for option, path in (("--out", out), ("--plot", plot)):
        if path and real(path) in inputs:
            raise InputError(f"{option} {path} would overwrite one of the inputs. Choose another name.")
        if path and os.path.isdir(real(path)):
            raise InputError(f"{option} {path} is a folder. Name a file.")
        if path:
            spare_run(arguments.run, option, path)


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1].lower()
