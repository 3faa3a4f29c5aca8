"""Time and peak memory of reading recordings, at a usual size and at ten times that.

    python benchmarks/reading.py [--rows 100000] [--formats csv npy]

Each reading runs in a new process. Memory is the peak resident size above that after the imports (Linux).
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from structdyn.core.config.data import Data
from structdyn.io.measured import read_recordings

FORMATS = {
    "csv": "plain.csv",
    "commas": "commas.csv",
    "spaces": "spaces.txt",
    "iso-dates": "iso.csv",
    "clock": "clock.csv",
    "npy": "array.npy",
    "mat": "vectors.mat",
    "xlsx": "book.xlsx",
}


def write(kind: str, path: Path, rows: int) -> None:
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 4)).round(6), columns=list("abcd"))
    frame.insert(0, "t", np.arange(rows) / 100)
    if kind in ("iso-dates", "clock"):
        stamps = pd.Series(
            np.datetime_as_string(np.datetime64("2024-05-01") + np.arange(rows) * np.timedelta64(10, "ms"))
        )
        frame["t"] = stamps.str[11:] if kind == "clock" else stamps
    if kind == "npy":
        np.save(path, frame.to_numpy())
    elif kind == "mat":
        scipy.io.savemat(path, {name: frame[name].to_numpy() for name in frame})
    elif kind == "xlsx":
        frame.to_excel(path, index=False)
    elif kind == "commas":
        frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")
    else:
        frame.to_csv(path, index=False, sep=" " if kind == "spaces" else ",")


def peak_megabytes() -> float:
    # Unlike ru_maxrss, this does not start from the parent's peak.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def measure(path: Path) -> tuple[float, float]:
    before, start = peak_megabytes(), time.process_time()
    read_recordings(Data(path=str(path), time=0, q=[1, 2], v=[3, 4]))
    return time.process_time() - start, peak_megabytes() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="the usual size; xlsx gets a tenth")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    arguments = parser.parse_args()
    print("| format | rows | file, MB | CPU time, s | memory, MB |\n|---|--:|--:|--:|--:|")
    for kind in arguments.formats:
        usual = arguments.rows // 10 if kind == "xlsx" else arguments.rows
        for rows in (usual, 10 * usual):
            context = multiprocessing.get_context("spawn")
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context) as pool:
                path = Path(folder, FORMATS[kind])
                write(kind, path, rows)
                seconds, memory = pool.submit(measure, path).result()
                print(f"| {kind} | {rows:,} | {path.stat().st_size / 1e6:.1f} | {seconds:.2f} | {memory:.0f} |")


if __name__ == "__main__":
    main()
