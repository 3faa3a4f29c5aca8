"""What a forecast's variance holds in all, and the reasons to doubt it."""

import numpy as np

from structdyn.data.smoothing import spread_out
from structdyn.data.units import moment
from structdyn.inference.forecaster import Forecast, Forecaster
from structdyn.inference.table import mixture

_POOR_FIT = 0.003  # a standardised mean square on the history, noise apart: an error of 5%
_SURPRISING = 2.5  # times the mean square that training left
_VAGUE = 0.08  # a standard error, over the forecast's own spread; a tenth is no longer a good forecast
_MARGIN = 0.3  # of the training data's range, before a forecast counts as outside it
_PROBED_TIMES = 500


def summed_up(forecaster: Forecaster, forecast: Forecast, noise: bool) -> tuple[np.ndarray, np.ndarray]:
    """The forecast and its variance [times, channels]: of future readings, or without `noise` of the true motion."""
    experience, scale = forecaster.experience, forecaster.model.blueprint.channel_scale
    middle, variance = mixture(
        forecast.channels, forecast.variances, np.array([member.ensemble_weight for member in forecast.members])
    )
    if experience.noise is None or experience.misfit is None:
        return middle, variance
    # A history that fits worse than the training data did is either noisier or less well described.
    floor = (experience.noise if noise else experience.misfit) ** 2 * (
        max(experience.quietest**2, forecast.surprise) if noise else 1.0
    )
    return middle, variance + floor * scale**2


def whereabouts(forecaster: Forecaster, weights: np.ndarray, states: np.ndarray, u: np.ndarray) -> np.ndarray:
    """What the learned functions see: features, each body's speed or momentum, and the inputs."""
    model, probe = forecaster.model, forecaster.predictor.probe(weights, states)
    rates, dim = probe.momentum if model.rates == "p" else probe.velocity, model.blueprint.columns.dim
    rates = rates.reshape(*states.shape[:-1], model.n // dim, dim)
    sizes = np.linalg.norm(rates, axis=-1) if dim > 1 else rates[..., 0]
    return np.concatenate([probe.features, sizes, np.broadcast_to(u, (*sizes.shape[:-1], u.shape[-1]))], axis=-1)


def outside(forecaster: Forecaster, forecast: Forecast, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some of the forecast's rows, and whether most seeds are then well beyond what they met in training."""
    rows = np.union1d(spread_out(np.arange(len(inputs)), _PROBED_TIMES), [0, len(inputs) - 1])
    weights, seeds = np.stack([m.weights for m in forecast.members]), [member.seed for member in forecast.members]
    met = whereabouts(forecaster, weights, forecast.states[:, rows], inputs[rows])
    low, high = (forecaster.experience.region[seeds, side, None] for side in (0, 1))
    margin = _MARGIN * (high - low)
    return rows, ((met < low - margin) | (met > high + margin)).any(axis=2).mean(axis=0) >= 0.5


def doubts_about(
    forecaster: Forecaster, forecast: Forecast, times: np.ndarray, labels: np.ndarray, inputs: np.ndarray
) -> list[str]:
    model, experience, found = forecaster.model, forecaster.experience, list(forecaster.experience.doubts)
    if diverged := int(np.isnan(forecast.channels).any(axis=(1, 2)).sum()):
        found.append(
            f"{diverged} of {len(forecast.members)} seeds diverge in this forecast. "
            "The spread is infinite from there on."
        )
    if forecast.surprise > _SURPRISING and forecast.misfit * (1 - 1 / forecast.surprise) > _POOR_FIT:
        found.append(
            f"The model misses the history by {forecast.misfit**0.5:.0%} of the signal, "
            f"{forecast.surprise**0.5:.1f} times as much as its training data. If the history is of this system, it "
            "shows a motion that training did not: train on it too."
        )
    rows, beyond = outside(forecaster, forecast, inputs)
    if beyond.any() and (model.law is None or model.parameters.wants_network or model.blueprint.network):
        first = _when(forecaster, labels[rows][beyond][np.argmin(times[rows][beyond])])
        found.append(
            f"The forecast leaves the region of the training data at {first}, and is outside it in "
            f"{beyond.mean():.0%} of its rows. There the model extrapolates. Train on recordings that go as far."
        )
    if experience.noise is not None and np.isfinite(forecast.variances).any() and not diverged:
        vague = _vague_from(forecaster, forecast, times)
        if vague is not None:
            found.append(
                f"From {_when(forecaster, labels[vague])} on, the forecast is uncertain by a tenth of the motion or "
                "more. Trust it no further than its interval. For a closer one, give a longer history, or train on "
                "longer recordings of motions like this one."
            )
    return found


def _when(forecaster: Forecaster, label: object) -> str:
    """A date or a time of day stays as the user wrote it."""
    blueprint = forecaster.model.blueprint
    is_number = isinstance(label, int | float | np.number)
    return moment(label, 10 * blueprint.scales.time, blueprint.columns.time_unit) if is_number else str(label)  # type: ignore[arg-type]


def _vague_from(forecaster: Forecaster, forecast: Forecast, times: np.ndarray) -> int | None:
    """The first row at which the measured channels are vague, if they are so on the whole."""
    blueprint = forecaster.model.blueprint
    seen = blueprint.measured
    middle, variance = (
        part[:, seen] / blueprint.channel_scale[seen] ** power
        for power, part in enumerate(summed_up(forecaster, forecast, False), 1)
    )
    # A few close times have no spread of their own to compare with.
    brief = len(times) < 8 or np.ptp(times) < 2 * blueprint.scales.time
    limit = _VAGUE**2 * (1.0 if brief else max(float(middle.var(axis=0).mean()), 1e-4))
    if variance.mean() <= limit:
        return None
    late = np.flatnonzero(variance.mean(axis=1) > limit)
    return int(late[np.argmin(times[late])])
