"""From one set of parts to a better one, by the linearised fit."""

from collections.abc import Iterator

import numpy as np

from structdyn.fit.rule import Evidence


def neighbours(kept: np.ndarray, switchable: np.ndarray, swaps: bool) -> Iterator[np.ndarray]:
    """The sets with one part more or less, or else with one part in place of another."""
    single = np.eye(len(kept), dtype=bool)
    if not swaps:
        return (kept ^ single[part] for part in np.flatnonzero(switchable))
    leaving, joining = np.flatnonzero(switchable & kept), np.flatnonzero(switchable & ~kept)
    return (kept ^ single[old] ^ single[new] for old in leaving for new in joining)


def better_sets(evidence: Evidence, switchable: np.ndarray) -> list[np.ndarray]:
    """Sets of parts, each the best move from the one before, for as long as the rule finds a better one."""
    way = [evidence.estimate.kept]
    while len(way) <= 2 * switchable.sum():  # evidence under coloured noise is not additive, so a way can wander on
        kept = way[-1]
        for options in (neighbours(kept, switchable, False), neighbours(kept, switchable, True)):
            sensible = filter(evidence.problem.unknowns.make_sense, options)
            scored = [(evidence.worth(kept, other), index, other) for index, other in enumerate(sensible)]
            fresh = (other for worth, _, other in sorted(scored, reverse=True) if worth > 0.1)
            best = next((other for other in fresh if not any(np.array_equal(other, met) for met in way)), None)
            if best is not None:
                way.append(best)
                break
        else:
            break
    return way[1:]
