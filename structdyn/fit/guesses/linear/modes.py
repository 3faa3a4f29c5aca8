"""A linear model as a sum of modes in continuous time, which are advanced exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structdyn.data.recordings import Recordings
from structdyn.fit.guesses.linear.poles import Poles
from structdyn.fit.guesses.linear.signals import Even, Record, Regression, as_complex, as_real, decays, filtered

_ROWS_FOR_A_START = 3000
_TIME_CONSTANTS = 20


@dataclass(frozen=True)
class Modal:
    """x[k + 1] = poles x[k] + gains u[k], and y is the real part of shapes x, plus direct u, plus offset."""

    even: Even
    poles: np.ndarray
    gains: np.ndarray  # [inputs, poles]
    shapes: np.ndarray  # [outputs, poles]
    direct: np.ndarray  # [outputs, inputs]
    offset: np.ndarray
    errors: np.ndarray  # [outputs] root mean squares

    @property
    def rates(self) -> np.ndarray:
        """The exponents, in the user's time."""
        return np.log(self.poles) / self.even.step

    @property
    def memory(self) -> float:
        """A time so long that a start has a say in only a small part of it."""
        return _TIME_CONSTANTS / max(float(-self.rates.real.max()), 1e-300)

    @property
    def drives(self) -> np.ndarray:
        """[inputs, poles]: the modes obey dx/dt = rates x + drives u, for inputs that run straight between samples."""
        return self.gains / _phi(np.log(self.poles))[0] ** 2 / self.even.step

    @property
    def feedthrough(self) -> np.ndarray:
        """[outputs, inputs]: what takes the place of `direct` for those modes."""
        return self.direct - self.even.step * (self.shapes * _phi(np.log(self.poles))[1] @ self.drives.T).real

    def along(self, recordings: Recordings) -> tuple[np.ndarray, np.ndarray]:
        """Those modes [rows, poles] and the inputs at the times of recordings like the even ones."""
        x, u = np.zeros((len(recordings.t), len(self.poles)), complex), np.zeros((len(recordings.t), len(self.gains)))
        for record, first, stop in zip(self.even.records, recordings.first, recordings.bounds[1:]):
            t, rows = recordings.t[first:stop], slice(first, stop)
            before = (np.searchsorted(record.t, t + 1e-6 * self.even.step) - 1).clip(0)
            ahead, slopes = (t - record.t[before])[:, None], np.diff(record.u, axis=0, append=record.u[-1:])[before]
            u[rows] = record.u[before] + slopes * ahead / self.even.step
            held, ramp = _phi(self.rates * ahead)
            x[rows] = np.exp(self.rates * ahead) * self._simulated(record)[before]
            x[rows] += ahead * (held * (record.u[before] @ self.drives))
            x[rows] += ahead * (ramp * ((u[rows] - record.u[before]) @ self.drives))
        return x, u

    def _simulated(self, record: Record) -> np.ndarray:
        """Each stretch has a start of its own, since a mode that does not decay would drift."""
        parts = []
        for rows in np.array_split(np.arange(len(record.t)), -(-len(record.t) // _ROWS_FOR_A_START)):
            y, u, used, free = record.y[rows], record.u[rows], record.used[rows], decays(self.poles, len(rows))
            forced = np.sum(filtered(self.poles, u[None])[0] * self.gains, axis=1)
            rest = y - (forced @ self.shapes.T).real - u @ self.direct.T - self.offset
            columns = as_real(self.poles, free[used, None] * self.shapes)
            start = np.linalg.lstsq(columns.reshape(-1, columns.shape[2]), rest[used].ravel(), rcond=1e-6)[0]
            parts.append(forced + free * as_complex(self.poles, start))
        return np.concatenate(parts) + self.even.step * _phi(np.log(self.poles))[1] * (record.u @ self.drives)


def _phi(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The responses of one step to an input of one, and to one that rises from zero to one."""
    small = np.abs(exponents) < 1e-4
    safe = np.where(small, 1.0, exponents)
    held = np.where(small, 1 + exponents / 2, np.expm1(safe) / safe)
    return held, np.where(small, 0.5 + exponents / 6, (held - 1) / safe)


def best_modes(even: Even, orders: Sequence[Poles]) -> Modal:
    """Of the last one's order. Several outputs can show one pole in more than one shape, as two like tanks do."""
    order, several = orders[-1].order, orders[-1].signals.y.shape[2] > 1
    options = (_shaped(poles, order) for poles in (orders[1:] if several else orders[-1:]))
    fits = [_fitted(even, *option, orders[-1]) for option in options if option]
    return min(fits, key=lambda modal: np.log(modal.errors).sum())


def _shaped(poles: Poles, order: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Each pole with the shape that is nearest to all its responses, and then the strongest of those that are left."""
    signals, values = poles.signals, poles.values
    shared, own = poles.regression.factors(signals.y * signals.used)
    inputs, outputs = signals.u.shape[2], signals.y.shape[2]
    forced = as_complex(values, shared[: inputs * poles.order].reshape(inputs, poles.order, outputs).mT)
    forced = forced * np.linalg.norm(filtered(values, signals.u) * signals.used[..., None], axis=(0, 1))[:, None]
    free = as_complex(values, own.mT) * np.linalg.norm(decays(values, signals.y.shape[1]), axis=0)
    # The constant input does what a start and an offset can do, so it tells nothing of a shape.
    shapes, strengths, _ = np.linalg.svd(np.concatenate([forced[:-1], free]).T / poles.errors[:, None], False)
    chosen, room = [(pole, 0) for pole in range(len(values))], order - poles.order
    for _, pole, rank in sorted((-size, pole, rank) for (pole, rank), size in np.ndenumerate(strengths) if rank):
        if (needed := 1 + (values[pole].imag > 0)) <= room:
            chosen, room = [*chosen, (pole, rank)], room - needed
    if room:
        return None
    which, ranks = np.transpose(chosen)
    shapes = shapes[which, :, ranks] * poles.errors
    shapes = shapes * np.exp(-0.5j * np.angle(np.sum(shapes**2, axis=1)))[:, None]  # as nearly real as can be
    return values[which], (shapes / np.linalg.norm(shapes, axis=1, keepdims=True)).T


def _fitted(even: Even, values: np.ndarray, shapes: np.ndarray, like: Poles) -> Modal:
    signals = like.signals
    (pieces, rows, outputs), inputs = signals.y.shape, signals.u.shape[2]
    forced = as_real(values, filtered(values, signals.u)[:, :, None] * shapes[:, None])
    plain = np.concatenate([signals.u[..., :-1], signals.used], axis=2)
    direct = np.eye(outputs)[..., None] * plain[:, :, None, None]
    shared = np.concatenate([own.reshape(pieces, rows, outputs, -1) for own in (forced, direct)], axis=3)
    parts = shared, as_real(values, decays(values, rows)[:, None] * shapes), signals.y[..., None]
    weights = signals.used[..., None] / like.errors[:, None]
    shared, own, y = ((part * weights).reshape(pieces, rows * outputs, -1) for part in parts)
    regression = Regression(shared, own)
    gains, rest = np.split(regression.factors(y)[0][:, 0], [inputs * like.order])
    gains, rest = as_complex(values, gains.reshape(inputs, like.order)), rest.reshape(outputs, -1)
    errors = like.errors * np.sqrt(np.sum(regression.left(y).reshape(-1, outputs) ** 2, axis=0) / signals.used.sum())
    return Modal(even, values, gains, shapes, np.pad(rest[:, :-1], ((0, 0), (0, min(inputs, 1)))), rest[:, -1], errors)
