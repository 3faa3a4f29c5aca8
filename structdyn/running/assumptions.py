"""What a run assumes where the user named only a file, and the command that says it all."""

import contextlib
import math
import shlex
from dataclasses import replace

import numpy as np

from structdyn.core.config.data import Data
from structdyn.core.config.tree import Tree
from structdyn.core.config.words import changed, words
from structdyn.data.angles import check_periods
from structdyn.data.recordings import Recordings
from structdyn.data.units import TURNS, is_angle
from structdyn.errors import InputError
from structdyn.io.outcomes import Arc

WITH_FRICTION: Tree = {"structure": {"name": "structdyn:port_hamiltonian"}}
WITHOUT_FRICTION: Tree = {"structure": {"name": "structdyn:hamiltonian"}}
WITHOUT_ENERGY: Tree = {"structure": {"name": "structdyn:node"}}
_LEAST_SWING = 0.01  # of a turn: over less, nothing tells a sine from a straight line


def likely_coordinates(recordings: Recordings, wraps: np.ndarray) -> list[Tree]:
    """The choices of `coords` that are worth a fit, the likeliest first. `wraps` are the turns that were seen."""
    columns = recordings.columns
    units = [str(columns.position_unit(i) or "") for i in range(columns.n)]
    angular = (wraps > 0) | [is_angle(name, unit) for name, unit in zip(columns.state, units)]
    if wraps.any():
        return [_angles(angular, float(wraps.max()))]
    if stated := [TURNS[unit] for unit in units if unit in TURNS]:
        return [_angles(angular & [TURNS.get(unit, stated[0]) == stated[0] for unit in units], stated[0]), {}]
    possible = angular if angular.any() else np.array([not unit and columns.n == 1 for unit in units])
    options = [_angles(possible, period) for period in _possible_turns(recordings, possible)]
    return [*options, {}] if angular.any() else [{}, *options]


def _possible_turns(recordings: Recordings, angular: np.ndarray) -> list[float]:
    positions = recordings.observed[:, : len(angular)][:, angular & recordings.mask[:, : len(angular)].any(axis=0)]
    if not positions.size:
        return []
    swing, turns = np.max(np.nanmax(positions, axis=0) - np.nanmin(positions, axis=0)), []
    for turn in (math.tau, 360.0) if swing < 2 * math.tau else (360.0, math.tau):
        with contextlib.suppress(InputError):
            check_periods(recordings, turn * angular)
            turns += [turn] * bool(swing > _LEAST_SWING * turn)
    return turns


def _angles(angular: np.ndarray, period: float) -> Tree:
    coords: Tree = {"name": "structdyn:angle"} | ({} if math.isclose(period, math.tau) else {"period": period})
    if not angular.all():
        coords["only"] = np.flatnonzero(angular).tolist()
    # The inertia of linked bodies depends on their pose.
    return {"coords": coords} | ({"energy": {"name": "structdyn:mechanical"}} if len(angular) > 1 else {})


def as_pendulum(arc: Arc, data: Data) -> Tree:
    """The keys for the angle behind two columns. Either alone would move as no force on a line makes it."""
    sensors = {
        arc.across: "pivot_x + length*sin(q0)",
        arc.up: f"pivot_y {'-' if arc.hangs else '+'} length*cos(q0)",
    }
    law = {"force": {"q0": "-stiffness*sin(q0 - rest) - damping*q0_dot"}, "sensors": sensors, "residual": True}
    law["guess"] = {"length": float(f"{arc.radius:.3g}")}
    return {"data": changed(replace(data, q=[None], dim=1)), "law": law}


def full_command(tree: Tree, data: Data, verb: str, settled: bool = True) -> str:
    """For a shell, or for Python if the data are in memory. Unless `settled`, the data still choose the form."""
    others = {key: value for key, value in tree.items() if key not in ("data", "out")}
    keys = list(words({"data": changed(replace(data, infer=None if settled else True))} | others))
    return shlex.join(["structdyn", verb, *keys]) if data.path else f"structdyn.{verb}({keys!r}, data=...)"
