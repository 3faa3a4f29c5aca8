"""pysindy on one noisy recording, tuned as its user would: by a simulation of what it was not fitted to."""

import itertools
from collections.abc import Callable

import numpy as np
import pysindy as ps
from scipy.signal import savgol_filter

Rates = Callable[[np.ndarray], np.ndarray]
_FITTED = 0.85  # of the rows, while it is tuned


def tuned(
    t: np.ndarray, x: np.ndarray, path: Callable[[Rates, np.ndarray, np.ndarray], np.ndarray]
) -> tuple[Rates, list]:
    """Its rates, and their formulas. Chaos spoils one long simulation, so it is judged on five stretches."""
    settings = list(itertools.product((11, 31, 71), (1, 2, 3), (False, True), (0.01, 0.05, 0.2, 0.7)))
    stretches = np.array_split(np.arange(len(t)), 5)

    def misfit(setting: tuple) -> float:
        cut = int(_FITTED * len(t))
        model, smooth = _fitted(t[:cut], x[:cut], *setting), savgol_filter(x, setting[0], 3, axis=0)
        rates = _rates(model)
        misses = np.vstack([path(rates, smooth[own[0]], t[own]) - x[own] for own in stretches]) / x.std(axis=0)
        return np.nan_to_num(len(t) * np.log(np.mean(misses**2)) + np.log(len(t)) * model.complexity, nan=np.inf)

    model = _fitted(t, x, *min(settings, key=misfit))
    return _rates(model), model.equations()


def _fitted(t: np.ndarray, x: np.ndarray, window: int, degree: int, waves: bool, threshold: float) -> ps.SINDy:
    library = ps.PolynomialLibrary(degree) + ps.FourierLibrary(1) if waves else ps.PolynomialLibrary(degree)
    slopes = ps.SmoothedFiniteDifference(smoother_kws={"window_length": window})
    return ps.SINDy(ps.STLSQ(threshold), library, slopes).fit(x, t)


def _rates(model: ps.SINDy) -> Rates:
    """Its own `predict` takes a millisecond a call, which would be most of its time."""
    names = [name.replace("^", "**").replace("(1 x", "(x").replace(" ", "*") for name in model.get_feature_names()]
    code, factors = compile(f"[{', '.join(names)}]", "library", "eval"), model.coefficients()
    return lambda x: factors @ eval(code, {"sin": np.sin, "cos": np.cos} | {f"x{i}": own for i, own in enumerate(x)})
