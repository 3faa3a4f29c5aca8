"""A rig as the runner needs it: the user's tables and keys, and the answers. Cases are kept on disk."""

import hashlib
import importlib.util
import os
import pickle
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

GENERATOR = ["case", "experiment", "families", "laws", "mishaps", "oracle", "physics", "suites"]


@dataclass
class Case:
    suite: str
    seed: int
    kind: str
    about: str
    keys: list[str]
    train: pd.DataFrame
    histories: list[pd.DataFrame]
    futures: list[pd.DataFrame]  # the true motion
    scored: list[str]
    curable: bool
    oracle: float | None  # its NRMSE; a rig without noise has none
    oracle_residual: float | None  # over the noise
    terms: dict[str, float]  # those that are truly there, with their z-scores
    unjudged: list[str]  # terms that may fairly stand in for something else
    law: dict[str, float]
    hidden: int | None

    def times(self) -> list[pd.DataFrame]:
        """The `at` of each forecast."""
        return [future.filter(["t", "u"]) for future in self.futures]

    def write(self, folder: Path) -> None:
        """The tables, and the commands that repeat the case by hand."""
        folder.mkdir(parents=True, exist_ok=True)
        self.train.to_csv(folder / "train.csv", index=False)
        verb = "run" if self.hidden is None else "discover"
        lines = [f"# {self.kind}: {self.about}", f"# oracle's NRMSE {self.oracle}; terms {self.terms}; law {self.law}"]
        lines.append(shlex.join(["structdyn", verb, "data.path=train.csv", *self.keys, "out=run"]))
        for i, tables in enumerate(zip(self.histories, self.times(), self.futures)):
            for name, table in zip(("history", "at", "truth"), tables):
                table.to_csv(folder / f"{name}{i}.csv", index=False)
            lines.append(f"structdyn predict run --history history{i}.csv --at at{i}.csv --out forecast{i}.csv")
        (folder / "commands.sh").write_text("\n".join(lines) + "\n")


def nrmse(misses: np.ndarray, futures: list[pd.DataFrame], scored: list[str]) -> float:
    """The RMS of `misses` over the futures' spread. Columns a hundredfold apart have other units, and count alike."""
    spread = np.mean(np.concatenate([future[scored] - future[scored].mean() for future in futures]) ** 2, axis=0)
    spread = spread if spread.max() > 1e4 * spread.min() else spread.mean()
    with np.errstate(over="ignore"):
        return float(np.sqrt(np.mean(np.where(np.isfinite(misses), misses, np.inf) ** 2 / spread)))


def cache_folder() -> Path:
    return Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache", "structdyn-proving")


def generator_version() -> str:
    sources = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in GENERATOR)
    return hashlib.sha256(sources).hexdigest()[:12]


def load(suite: str, seed: int) -> Case:
    tables = f"pandas-{pd.__version__}" + "-without-arrow" * (importlib.util.find_spec("pyarrow") is None)
    path = cache_folder() / generator_version() / tables / f"{suite}-{seed}.pickle"
    if not path.exists():
        from .suites import draw_case  # Numba and SciPy are slow to import

        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pickle.dumps(draw_case(suite, seed)))
        partial.replace(path)
    return pickle.loads(path.read_bytes())
