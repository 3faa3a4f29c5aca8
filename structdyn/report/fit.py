"""The fit over the recordings, its residuals, and their spectrum."""

import itertools

import numpy as np

from structdyn.data.units import SECONDS
from structdyn.report.charts import GREY, SEEN, Chart, Mark, Panel, some_channels
from structdyn.report.content import Block, Section
from structdyn.report.results import Results
from structdyn.report.wording import counted

_MOST_PANELS = 3
_FEWEST_FOR_A_SPECTRUM, _BINS = 16, 150
_POINTS = 1500  # of a line that looks smooth


def section(run: Results) -> Section:
    stored = sum(key.startswith("fit.") and key.endswith(".t") for key in run.arrays)
    if not stored:
        return Section("The fit", [])
    channels = some_channels(run.seen, _MOST_PANELS, run.coordinates)
    fits, residuals, windows, rows = list[Panel](), list[Panel](), 0, 0
    shown = min(stored, _MOST_PANELS // len(channels))
    for index in range(shown):
        t, observed, missed, window, number = (
            run.arrays[f"fit.{index}.{name}"] for name in ("t", "observed", "residual", "window", "recording")
        )
        windows, rows = windows + len(np.unique(window)), rows + len(t)
        for channel in channels:
            name = run.channels[channel] + f", recording {number}" * (run.metric("data", "recordings", default=1) > 1)
            y, left, used = observed[:, channel], missed[:, channel], np.isfinite(missed[:, channel])
            times, fitted = _line(t[used], (y + left)[used], window[used])
            line = Mark(times, fitted, SEEN, "thin", "fit")
            fits.append(Panel(name, [Mark(t, y, GREY, "dots", "data", anchor=True), line], run.time))
            if used.sum() >= _FEWEST_FOR_A_SPECTRUM and len(residuals) < 2 * len(channels):
                zero = Mark(t[[0, -1]], np.zeros(2), GREY, "thin")
                residuals.append(Panel(f"fit less data: {name}", [zero, Mark(t, left, SEEN, "dots")], run.time))
                residuals.append(_spectrum(run, t[used], y[used], left[used]))
    caption = "The equations, integrated freely from a fitted start"
    if run.metric("disturbance"):
        caption = "What the equations and a filter expect of each next reading, from a fitted start"
    caption += "." if windows == shown else f" in each of {windows} stretches."
    if shown < (recordings := run.metric("data", "recordings", default=1)):
        caption += f" Shown: {shown} of {counted(recordings, 'recording')}."
    elif rows < run.metric("data", "rows", default=0):
        caption += " These are the rows that were fitted: dense samples are averaged, and a long log is sampled."
    pattern = (
        "Noise leaves an even scatter and a flat spectrum. A peak at the motion's own frequency means that the "
        "friction or the frequency is not followed. One at a multiple of it points to a force that is missing, and "
        "one elsewhere to a hidden body or a disturbance."
    )
    blocks: list[Block] = [Chart("fit", caption, fits, 1)]
    blocks += [Chart("fit_residuals", pattern, residuals, 2)] * bool(residuals)
    return Section("The fit", [*blocks, *_response(run, channels)])


def _response(run: Results, channels: list[int]) -> list[Chart]:
    if "response.measured" not in run.arrays:
        return []
    seconds, inputs, panels = SECONDS.get(run.time_unit), run.metric("data", "inputs"), []
    for channel, index in itertools.product(channels, range(len(inputs))):
        measured, fitted = (
            (
                run.arrays[f"response.{key}_at"] / (seconds or 1),
                run.arrays[f"response.{key}"][:, run.seen[:channel].sum(), index],
            )
            for key in ("measured", "fitted")
        )
        marks = [Mark(*measured, GREY, "dots", "measured", anchor=True), Mark(*fitted, SEEN, "thin", "model")]
        panels.append(Panel(f"{run.channels[channel]} over {inputs[index]}", marks, _frequency(run), log=True))
    caption = (
        "The frequency response, where the inputs were strong enough to measure it. The model's is that of small "
        "motions about rest, without dry friction. Feedback or a short recording can bend the measured one."
    )
    return [Chart("frequency_response", caption, panels[: 2 * _MOST_PANELS], 2)]


def _frequency(run: Results) -> str:
    return "Hz" if run.time_unit in SECONDS else f"cycles per unit of {run.time}"


def _line(t: np.ndarray, y: np.ndarray, window: np.ndarray) -> np.ndarray:
    """[2, points]: through each window's values by local cubics, with a break between windows."""
    pieces, between = [np.zeros((2, 0))], np.linspace(0, 1, min(8, 1 + _POINTS // max(len(t), 1)), endpoint=False)
    for own in np.split(np.arange(len(t)), np.flatnonzero(np.diff(window)) + 1):
        times, values = t[own], y[own]
        if len(own) > 3:
            times = np.append(times[:-1, None] + np.diff(times)[:, None] * between, times[-1])
            around = own[(np.searchsorted(t[own], times, "right") - 2).clip(0, len(own) - 4)[:, None] + np.arange(4)]
            offsets = (t[around] - times[:, None]) / np.ptp(t[around], axis=1, keepdims=True)
            values = np.linalg.solve(offsets[..., None] ** np.arange(4), y[around][..., None])[:, 0, 0]
        pieces += [np.stack([times, values]), np.full((2, 1), np.nan)]
    return np.hstack(pieces)


def _spectrum(run: Results, t: np.ndarray, data: np.ndarray, residual: np.ndarray) -> Panel:
    step, seconds = float(np.median(np.diff(t))), SECONDS.get(run.time_unit)
    places = np.round((t - t[0]) / step).astype(int)
    count = int(np.searchsorted(places, 20 * len(t)))  # a long gap would only add zeros
    marks = []
    for label, y, colour in (("data", data, GREY), ("residuals", residual, SEEN)):
        even = np.bincount(places[:count], (y - y.mean())[:count])
        power = np.abs(np.fft.rfft(even * np.hanning(len(even)))[1:]) ** 2
        frequencies = np.fft.rfftfreq(len(even), step * (seconds or 1))[1:]
        size = max(1, len(power) // _BINS)
        x, mean = (own[: len(own) // size * size].reshape(-1, size).mean(axis=1) for own in (frequencies, power))
        marks.append(Mark(x, 4 * np.sqrt(mean) / count, colour, "thin", label))
    return Panel("amplitude spectrum", marks, _frequency(run), log=True)
