"""The poles with which a linear model, simulated freely, best follows the data.

For given poles all else is linear. They are moved as in vector fitting: the output, filtered by them, gives the
zeros of a weighting function, which are the next poles. So two real poles can become a pair that swings, and back.
Filtering the measured output reaches far, and filtering the simulated one is a Gauss-Newton step.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from structdyn.data.linear import identify
from structdyn.fit import thresholds
from structdyn.fit.guesses.linear.signals import Regression, Signals, as_real, decays, filtered, pseudo_inverse
from structdyn.fit.levenberg import Linearised, Trial, converge
from structdyn.fit.noise import Noise
from structdyn.fit.rule import penalty

_FASTEST_DECAY = np.exp(-3.0)  # in one step; a faster one is a direct term
_MOST_GROWTH = 3.0  # the exponent over a whole piece
_EXACT = 1e-12  # a mean square that only rounding leaves
_RELOCATIONS, _STEPS, _SETTLED = 3, 12, 2e-3
_FEWEST_TO_WHITEN, _AFFORDABLE = 100, 2.0  # rows; and the factor on the cost that whitening may bring
_IDLE_ORDERS, _HEADWAY = 3, 0.85  # so many that the rule refuses end the search, unless the cost falls by this factor


@dataclass(frozen=True, eq=False)
class Poles:
    """With each output's own best response to each of them."""

    values: np.ndarray  # factors in one step; of a conjugate pair, the upper one
    signals: Signals

    @property
    def order(self) -> int:
        return len(self.values) + int(np.sum(self.values.imag > 0))

    @property
    def unknowns(self) -> int:
        """The poles, and each output's response to each input and from each piece's start."""
        (pieces, _, outputs), inputs = self.signals.y.shape, self.signals.u.shape[2]
        return self.order * (1 + outputs * (inputs + pieces))

    @functools.cached_property
    def forced(self) -> np.ndarray:
        """[pieces, rows, inputs, poles]."""
        return filtered(self.values, self.signals.u)

    @functools.cached_property
    def regression(self) -> Regression:
        """The shared columns are each input's response, the inputs but the constant one, and a constant."""
        u, used = self.signals.u, self.signals.used
        responses = as_real(self.values, self.forced).reshape(*u.shape[:2], -1)
        shared = np.concatenate([responses, u[..., :-1], used], axis=2) * used
        return Regression(shared, as_real(self.values, decays(self.values, u.shape[1])) * used)

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        return self.regression.left(self.signals.y * self.signals.used)

    @functools.cached_property
    def errors(self) -> np.ndarray:
        """[outputs] root mean squares."""
        squares = np.sum(self.residuals**2, axis=(0, 1)) / self.signals.used.sum()
        return np.sqrt(np.nan_to_num(squares, nan=1e30) + _EXACT)

    @property
    def cost(self) -> float:
        """It falls as the likelihood rises, whatever each output's noise."""
        return float(np.exp(2 * np.log(self.errors).mean()))

    @property
    def structure(self) -> float:
        """The share of the residuals' power that is not white noise."""
        residuals = (self.residuals / self.errors)[self.signals.used[..., 0] > 0].ravel()
        return Noise(residuals, np.arange(len(residuals)) % len(self.errors), 1.0).structure

    @property
    def are_modes(self) -> bool:
        """Whether all swing, each at a peak of its own. A spring that is not linear takes several that crowd."""
        rates = np.log(self.values[np.argsort(np.angle(self.values))])
        widths = np.maximum(-rates.real, np.pi / self.signals.y.shape[1])
        return bool((np.diff(rates.imag, prepend=0) > widths + np.append(0, widths[:-1])).all())

    def slopes(self, outputs: np.ndarray) -> np.ndarray:
        """[readings, order], weighted as the `pull` is."""
        columns = as_real(self.values, filtered(self.values, outputs)) / self.errors[:, None]
        left = self.regression.left(columns.reshape(*outputs.shape[:2], -1) * self.signals.used)
        return left.reshape(-1, self.order)

    @property
    def pull(self) -> np.ndarray:
        return (self.residuals / self.errors).ravel()

    def moved(self, weights: np.ndarray) -> "Poles":
        """To the zeros of one plus these weights times the filters."""
        count, pairs = len(self.values), np.flatnonzero(self.values.imag > 0)
        matrix, second = np.diag(np.append(self.values.real, self.values.real[pairs])), count + np.arange(len(pairs))
        matrix[pairs, second], matrix[second, pairs] = -self.values.imag[pairs], self.values.imag[pairs]
        matrix[:count] -= np.nan_to_num(weights, posinf=0, neginf=0)
        return admitted(np.linalg.eigvals(matrix), self.signals)


def admitted(eigenvalues: np.ndarray, signals: Signals) -> Poles:
    """The nearest poles that a system in continuous time can have, and that do not blow up."""
    poles = np.asarray(eigenvalues, complex)[np.imag(eigenvalues) >= 0]
    sizes = np.where((poles.imag == 0) & (poles.real < 0), 0.0, np.abs(poles))
    sizes = sizes.clip(_FASTEST_DECAY, np.exp(_MOST_GROWTH / signals.y.shape[1]))
    return Poles(sizes * np.where(poles.imag > 0, np.exp(1j * np.angle(poles)), 1.0), signals)


class _OutputError:
    def linearised(self, state: Poles, damping: float) -> Linearised:
        slopes = state.slopes(state.signals.y - state.residuals)
        gram, gradient = slopes.T @ slopes, state.pull @ slopes
        sizes, count = gram.diagonal() + 1e-300, state.signals.used.sum() * len(state.errors)

        def attempt(damping: float) -> Trial:
            weights = -np.linalg.solve(gram + np.diag((damping + 1e-13) * sizes), gradient)
            trial, fall = state.moved(weights), -(2 * gradient + gram @ weights) @ weights
            return Trial(trial, trial.cost, state.cost * fall / count + 1e-300, damping)

        return Linearised(state.cost, attempt, 1e-3)

    def merged(self, better: np.ndarray, trial: Poles, state: Poles) -> Poles:
        return trial if better else state


def by_order(signals: Signals) -> Iterator[Poles]:
    """The best for each order from zero on. None fits worse than the one before it."""
    found = [Poles(np.zeros(0, complex), signals)]
    for order in itertools.count(1):
        yield found[-1]
        starts = [_with_decay(found[-1]), *map(_with_swing, found[-2:-1]), *_by_subspace(signals, order)]
        best = min(map(_relocated, starts), key=lambda poles: poles.cost)
        found.append(converge(_OutputError(), best, 1e-6, _STEPS, _SETTLED))


def up_to(signals: Signals, order: int) -> list[Poles]:
    """Those of several orders, and last of this one.

    Under inputs a spare pole would ring at a peak of the noise. So the search is repeated with coloured noise whitened,
    and what the rule still does not support is replaced by poles that die out, for a later fit to put to use.
    """
    found = list(itertools.islice(by_order(signals), order + 1))
    if not signals.u.size:
        return found
    if signals.y.shape[1] >= _FEWEST_TO_WHITEN and (last := found[-1]).structure > thresholds.MOSTLY_STRUCTURE:
        others = list(itertools.islice(by_order(signals.whitened(last.residuals / last.errors)), order + 1))
        found = others if Poles(others[-1].values, signals).cost < _AFFORDABLE * last.cost else found
    found = [
        Poles(poles.values, signals) for poles in found[: max(1, *(own.order for own in supported(found, order))) + 1]
    ]
    return found + [_with_spares(found[-1], order)] * (found[-1].order < order)


def weighed(simpler: Poles, richer: Poles) -> tuple[float, float]:
    """The evidence for the richer poles, and their penalty."""
    used, outputs = richer.signals.used[..., 0] > 0, richer.signals.y.shape[2]
    before, after = ((poles.residuals / richer.errors)[used].ravel() for poles in (simpler, richer))
    variance = len(after) / max(len(after) - richer.unknowns, len(after) / 4)
    evidence = Noise(after, np.arange(len(after)) % outputs, variance).evidence(before, after)
    # Any of so many places could have suited a pole by chance.
    return evidence, penalty(richer.unknowns - simpler.unknowns) + 2 * np.log(len(after))


def supported(orders: Iterable[Poles], most: int) -> Iterator[Poles]:
    """Those up to the order `most` that the rule prefers to all before them."""
    yield (best := next(orders := iter(orders)))
    last = best
    for poles in itertools.islice(orders, most):
        if np.subtract(*weighed(best, poles)) > 0:
            yield (best := poles)
        # While other modes are still in the residuals, they hide the evidence for one more.
        last = poles if poles is best or poles.cost < _HEADWAY * last.cost else last
        if poles.order >= last.order + _IDLE_ORDERS:
            return


def _with_spares(poles: Poles, order: int) -> Poles:
    pairs, single = divmod(order - poles.order, 2)
    fastest = max(np.abs(np.log(poles.values)).max(), 10 / poles.signals.y.shape[1])
    speeds = np.geomspace(min(1.5 * fastest, 1.0), min(4 * fastest, 2.0), pairs + single)
    turns = np.append(np.full(pairs, np.exp(2j)), np.full(single, -1.0))
    return admitted(np.append(poles.values, np.exp(speeds * turns)), poles.signals)


def _relocated(poles: Poles) -> Poles:
    best = poles
    for _ in range(_RELOCATIONS):
        poles = poles.moved(-pseudo_inverse(poles.slopes(poles.signals.y)) @ poles.pull)
        best = min(best, poles, key=lambda own: own.cost)
    return best


def _with_decay(poles: Poles) -> Poles:
    """At the residuals' own pace."""
    residuals = poles.residuals / poles.errors
    alike = np.sum(residuals[:, 1:] * residuals[:, :-1]) / (np.sum(residuals**2) + 1e-300)
    return admitted(np.append(poles.values, 0.999 * alike), poles.signals)


def _with_swing(poles: Poles) -> Poles:
    """At the highest peak of the residuals' spectrum."""
    rows = poles.residuals.shape[1]
    power = np.sum(np.abs(np.fft.rfft(poles.residuals / poles.errors, 2 * rows, axis=1)) ** 2, axis=(0, 2))
    angle = np.pi * (1 + np.argmax(power[1:-1])) / rows
    return admitted(np.append(poles.values, np.exp(-0.01 * angle - 1 / rows + 1j * angle)), poles.signals)


def _by_subspace(signals: Signals, order: int) -> list[Poles]:
    lengths = [int(np.flatnonzero(used).max(initial=0)) + 1 for used in signals.used]
    outputs, inputs = ([own[:count] for own, count in zip(part, lengths)] for part in (signals.y, signals.u[..., :-1]))
    found = admitted(np.linalg.eigvals(identify(outputs, inputs, order).a), signals)
    return [found] * (found.order == order)
