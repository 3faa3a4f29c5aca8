"""Runge-Kutta steps in LLVM's language, around a small field that is native code itself."""

import functools
from collections.abc import Callable

import numpy as np

from structdyn.engines.devices import side_by_side
from structdyn.engines.native.machine_code import Native, Writer, literal
from structdyn.engines.native.pairs import TABLEAUS, Tableau
from structdyn.engines.tableau import C

_SMALLEST_STEP = 1e-12  # in time scales
_DIVERGED = 1e12  # in scales of the data


def write_step(
    code: Writer, tableau: Tableau, y: list[str], length: str, stages: str, drive: Callable[[int], str]
) -> tuple[list[str], list[str]]:
    """The step's end and its error. Each stage's point goes into `stages`, and `drive` gives its second argument."""
    size, slopes = len(y), list[list[str]]()

    def combined(shares: np.ndarray, j: int) -> str:
        terms = [
            code.value(f"fmul double {literal(share)}, {slope[j]}") for share, slope in zip(shares, slopes) if share
        ]
        total = functools.reduce(lambda a, b: code.value(f"fadd double {a}, {b}"), terms)
        return code.value(f"fmul double {length}, {total}")

    for stage, shares in enumerate(tableau.a):
        point = [code.value(f"fadd double {y[j]}, {combined(shares, j)}") if stage else y[j] for j in range(size)]
        for j in range(size):
            code.store(point[j], stages, stage * size + j)
        place = code.address("%slopes", stage * size)
        code.call("point", ["%uniform", code.address(stages, stage * size), drive(stage), place])
        slopes.append([code.load(place, j) for j in range(size)])
    return point, [combined(tableau.error, j) for j in range(size)]


def roll(
    native: Native, weights: np.ndarray, length: np.ndarray, reset: np.ndarray, start: np.ndarray, drives: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points of each step's stages [steps, 7, state], of which the last is its end, and its estimated error."""
    count, size = start.shape
    stages, errors = np.empty((count, len(C), size)), np.empty((count, size))
    given = (np.ascontiguousarray(array, float) for array in (length, reset, start, drives))
    native.run("rollout", weights, count, *given, np.zeros(size), np.zeros((len(C), size)), stages, errors)
    return stages, functools.reduce(np.maximum, np.abs(errors).T)


def rollout_code(size: int, drive: int) -> str:
    """The loop in LLVM's language. `%state` and `%slopes` are room to work in."""
    code = Writer()
    length = code.load(code.row("%length", 1), 0)
    reset = code.value(f"fcmp une double {code.load(code.row('%reset', 1), 0)}, 0.0")
    source = code.value(f"select i1 {reset}, ptr {code.row('%start', size)}, ptr %state")
    y, drives = [code.load(source, j) for j in range(size)], code.row("%drives", len(C) * drive)
    stages, errors = code.row("%stages", len(C) * size), code.row("%errors", size)
    results = write_step(code, TABLEAUS["tsit5"], y, length, stages, lambda stage: code.address(drives, stage * drive))
    for j, (end, error) in enumerate(zip(*results)):
        code.store(end, "%state", j)
        code.store(error, errors, j)
    names = ("uniform", "length", "reset", "start", "drives", "state", "slopes", "stages", "errors")
    return code.loop("rollout", [f"%{name}" for name in names])


class NativeAdaptive:
    def __init__(self, native: Native, solver: str) -> None:
        self._native, self._tableau = native, TABLEAUS[solver]

    def prepare(self, starts: int, s: np.ndarray, most: int) -> None:
        """It is compiled already."""

    def __call__(
        self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float, most: int
    ) -> np.ndarray:
        return np.stack(side_by_side(lambda seed: self._paths(*seed, s, tolerance, most), zip(weights, starts)))

    def _paths(self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float, most: int) -> np.ndarray:
        size = starts.shape[1]
        s, paths = np.ascontiguousarray(s, float), np.empty((len(starts), len(s), size))
        room = np.zeros((2, len(self._tableau.c), size))
        for start, path in zip(starts, paths):
            # The time, the next step's length, the next sample, how many there are, the tolerance, and a stage's time.
            control = np.array([s[0], 0.01 * (-1 if s[-1] < s[0] else 1), 0, len(s), tolerance, 0])
            self._native.run("adapt", weights, most + len(s), control, s, np.array(start, float), *room, path)
            path[int(control[2]) :] = np.nan
        paths[np.logical_or.accumulate(~(np.abs(paths) < _DIVERGED).all(axis=2), axis=1)] = np.nan
        return paths


def adaptive_code(size: int, solver: str) -> str:
    """The loop of `NativeAdaptive`. Steps end on the samples."""
    code, tableau = Writer(), TABLEAUS[solver]

    def do(operation: str, a: str, b: str) -> str:
        return code.value(f"{operation} double {a}, {b}")

    def pick(condition: str, a: str, b: str) -> str:
        return code.value(f"select i1 {condition}, double {a}, double {b}")

    def size_of(x: str) -> str:
        return code.value(f"call double @llvm.fabs.f64(double {x})")

    def drive(stage: int) -> str:
        code.store(do("fadd", now, do("fmul", literal(tableau.c[stage]), length)), "%control", 5)
        return code.address("%control", 5)

    now, wanted, sample, samples, tolerance = (code.load("%control", i) for i in range(5))
    index, y = code.value(f"fptosi double {sample} to i64"), [code.load("%state", j) for j in range(size)]
    end = code.load("%times", index)
    reaches = do("fcmp ole", size_of(left := do("fsub", end, now)), size_of(wanted))
    length = pick(reaches, left, wanted)
    after, errors = write_step(code, tableau, y, length, "%stages", drive)
    shares = [do("fdiv", error, do("fmul", tolerance, do("fadd", "1.0", size_of(x)))) for error, x in zip(errors, y)]
    square = do(
        "fdiv", functools.reduce(functools.partial(do, "fadd"), [do("fmul", x, x) for x in shares]), literal(size)
    )
    factor = do(
        "fmul",
        literal(0.9),
        code.value(f"call double @pow(double {square}, double {literal(-0.5 / tableau.order)})"),
    )
    factor = pick(
        do("fcmp ogt", factor, "5.0"), "5.0", pick(do("fcmp ogt", factor, literal(0.2)), factor, literal(0.2))
    )
    kept, following = do("fcmp ole", square, "1.0"), do("fmul", factor, length)
    arrived = code.value(f"and i1 {kept}, {reaches}")
    # A step that was cut short to meet a sample says little about the next one.
    shorter = code.value(f"and i1 {arrived}, {do('fcmp olt', size_of(following), size_of(wanted))}")
    following, sample = pick(shorter, wanted, following), pick(arrived, do("fadd", sample, "1.0"), sample)
    row = code.address("%path", code.value(f"mul i64 {index}, {size}"))
    for j in range(size):
        code.store(new := pick(kept, after[j], y[j]), "%state", j)
        code.store(new, row, j)
    for place, value in enumerate((pick(arrived, end, pick(kept, do("fadd", now, length), now)), following, sample)):
        code.store(value, "%control", place)
    sound = do("fcmp ogt", size_of(following), literal(_SMALLEST_STEP))
    goes_on = code.value(f"and i1 {do('fcmp olt', sample, samples)}, {sound}")
    return code.loop(
        "adapt",
        [f"%{name}" for name in ("uniform", "control", "times", "state", "stages", "slopes", "path")],
        goes_on,
    )
