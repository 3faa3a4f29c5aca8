"""Runge-Kutta steps in LLVM's language, around a small field that is native code itself."""

import functools
from collections.abc import Callable

import numpy as np

from structdyn.engines.devices import side_by_side
from structdyn.engines.native.machine_code import Native
from structdyn.engines.native.pairs import TABLEAUS, Tableau
from structdyn.engines.native.writer import Writer, lane_by_lane, literal
from structdyn.engines.tableau import C

_SMALLEST_STEP = 1e-12  # in time scales
_DIVERGED = 1e12  # in scales of the data
_LANES = 4  # starts that are rolled out together, as fit into the registers of most processors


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
    def __init__(self, compiled: Callable[[int], Native], solver: str) -> None:
        """`compiled` gives the code for so many lanes."""
        self._compiled, self._tableau = functools.cache(compiled), TABLEAUS[solver]

    def prepare(self, starts: int, s: np.ndarray, most: int) -> None:
        self._for(starts)

    def __call__(
        self, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float, most: int
    ) -> np.ndarray:
        native, s = self._for(starts.shape[1]), np.ascontiguousarray(s, float)
        return np.stack(side_by_side(lambda seed: self._paths(native, *seed, s, tolerance, most), zip(weights, starts)))

    def _for(self, starts: int) -> Native:
        return self._compiled(_LANES if starts >= _LANES else 1)

    def _paths(
        self, native: Native, weights: np.ndarray, starts: np.ndarray, s: np.ndarray, tolerance: float, most: int
    ) -> np.ndarray:
        size, lanes = starts.shape[1], native.lanes
        groups = np.resize(starts.astype(float), (-(-len(starts) // lanes), lanes, size))
        paths, room = np.empty((*groups.shape[:2], len(s), size)), np.zeros((2, len(self._tableau.c), size, lanes))
        for group, own in zip(groups, paths):
            # The time, the next step's length, the next sample, how many there are, the tolerance, a stage's time,
            # and where the lane's path begins.
            control = np.outer([s[0], 0.01 * (-1 if s[-1] < s[0] else 1), 0, len(s), tolerance, 0, 0], np.ones(lanes))
            control[6] = own[0].size * np.arange(lanes)
            native.run("adapt", weights, most + len(s), control, s, group.T.copy(), *room, own)
            own[np.arange(len(s)) >= control[2, :, None]] = np.nan
        paths = paths.reshape(-1, len(s), size)[: len(starts)]
        paths[np.logical_or.accumulate(~(np.abs(paths) < _DIVERGED).all(axis=2), axis=1)] = np.nan
        return paths


def adaptive_code(size: int, solver: str, lanes: int) -> str:
    """The loop of `NativeAdaptive`. Steps end on the samples. A lane that has ended stands still."""
    code, tableau = Writer(lanes), TABLEAUS[solver]
    do, pick = code.do, code.pick

    def size_of(x: str) -> str:
        return code.value(f"call double @llvm.fabs.f64(double {x})")

    def drive(stage: int) -> str:
        code.store(do("fadd", now, do("fmul", literal(tableau.c[stage]), length)), "%control", 5)
        return code.address("%control", 5)

    def both(a: str, b: str) -> str:
        return code.value(f"and i1 {a}, {b}")

    def goes_on(sample: str, step: str) -> str:
        return both(do("fcmp olt", sample, samples), do("fcmp ogt", size_of(step), literal(_SMALLEST_STEP)))

    now, wanted, sample, samples, tolerance, _, first = (code.load("%control", i) for i in range(7))
    index = pick(do("fcmp olt", sample, samples), sample, do("fsub", samples, "1.0"))
    active, y = goes_on(sample, wanted), [code.load("%state", j) for j in range(size)]
    end = code.value(f"call double @entry(ptr %times, double {index})")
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
    kept, following = both(active, do("fcmp ole", square, "1.0")), do("fmul", factor, length)
    arrived = both(kept, reaches)
    # A step that was cut short to meet a sample says little about the next one.
    shorter = both(arrived, do("fcmp olt", size_of(following), size_of(wanted)))
    following = pick(active, pick(shorter, wanted, following), wanted)
    sample, row = pick(arrived, do("fadd", sample, "1.0"), sample), do("fadd", first, do("fmul", index, literal(size)))
    for j in range(size):
        code.store(new := pick(kept, after[j], y[j]), "%state", j)
        code.value(f"call double @enter(ptr %path, double {do('fadd', row, literal(j))}, double {new})")
    for place, value in enumerate((pick(arrived, end, pick(kept, do("fadd", now, length), now)), following, sample)):
        code.store(value, "%control", place)
    arrays = [f"%{name}" for name in ("uniform", "control", "times", "state", "stages", "slopes", "path")]
    return code.loop("adapt", arrays, goes_on(sample, following)) + _entries_code(lanes)


def _entries_code(lanes: int) -> str:
    """`entry` reads an array and `enter` writes one, at a place that may differ between the lanes."""
    reads, writes = Writer(), Writer()
    found = reads.load("%array", reads.value("fptosi double %place to i64"))
    writes.store("%value", "%array", writes.value("fptosi double %place to i64"))
    code = reads.formula("entry", "ptr %array, double %place", found)
    code += writes.formula("enter", "ptr %array, double %place, double %value", "%value")
    for name, numbers in (("entry", 1), ("enter", 2)) * (lanes > 1):
        code += lane_by_lane(name, ["ptr"] + ["double"] * numbers, lanes)
    return code
