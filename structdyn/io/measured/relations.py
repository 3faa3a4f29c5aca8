"""How the columns of a table depend on each other. Each signal is [rows], with NaN for an empty cell."""

import numpy as np

_REACH = 4  # rows on either side, over which a logger's software takes a slope
_FEWEST = 30  # rows, under which nothing is concluded
# Of the scatter about a line, what a circle may leave: if that is noise, and whatever it is.
_BENT, _ROUND = 0.8, 0.1
_WHITE = 0.3  # a correlation between neighbouring rows


def is_noise(y: np.ndarray) -> bool:
    """Whether it cannot be told from its past, as even a coarsely sampled swing can."""
    y = y[np.isfinite(y)]
    if len(y) < _FEWEST:
        return False
    past = np.lib.stride_tricks.sliding_window_view(y[:-1], _REACH)
    return _unexplained(y[_REACH:], past).std() > np.sqrt(1 - _WHITE**2) * y.std()


def follows_from(y: np.ndarray, x: np.ndarray, within: float = 0.005) -> bool:
    """Whether y is a smooth function of x, but for noise or the share `within` of its spread."""
    both = np.isfinite(x + y)
    if both.sum() < _FEWEST or not x[both].std():
        return False
    left = _unexplained(y[both], np.vander((x[both] - x[both].mean()) / x[both].std(), 5))
    share = left.std() / y[both].std()
    return bool(share < within or (share < 0.7 and is_noise(left)))


def circle_through(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The centre and the radius, if the points swing along a circle but for noise, and not along a line."""
    points = np.column_stack([x, y])[np.isfinite(x + y)]
    if len(points) < _FEWEST:
        return None
    middle = points.mean(axis=0)
    points = points - middle
    # Taubin's fit, which noise does not shrink on a short arc.
    squares = np.sum(points**2, axis=1)
    size = 2 * np.sqrt(squares.mean())
    bend, *slopes = np.linalg.svd(np.column_stack([(squares - squares.mean()) / size, points]), False)[2][-1]
    if not abs(bend) > 1e-9:
        return None
    centre = -np.array(slopes) * size / (2 * bend)
    spokes = (points - centre) @ [1, 1j]
    radius, off = np.abs(spokes).mean(), np.abs(spokes).std()
    beside_line = np.linalg.svd(points, compute_uv=False)[-1] / np.sqrt(len(points))
    round_ = off < _ROUND * beside_line or (off < _BENT * beside_line and is_noise(np.abs(spokes)))
    angle = np.unwrap(np.angle(spokes))
    ends = np.sign(angle - angle.mean())[np.abs(angle - angle.mean()) > angle.std()]
    swings = np.ptp(angle) < 2 * np.pi and np.count_nonzero(np.diff(ends)) > 1  # a throw is round too, but goes one way
    return (middle + centre, float(radius)) if round_ and swings else None


def slope_factor(v: np.ndarray, x: np.ndarray, t: np.ndarray) -> float:
    """What the slope of x must be multiplied by to give v. NaN if v is no such thing."""
    steps = np.diff(t)
    moved, travelled = np.diff(x), (v[1:] + v[:-1]) / 2 * steps
    # Summed over a few rows, so that the noise of x does not drown its steps.
    moved, travelled = (
        np.convolve(np.where(steps > 0, y, np.nan), np.ones(_REACH), "same") for y in (moved, travelled)
    )
    both = np.isfinite(moved + travelled)
    if both.sum() < _FEWEST or not moved[both].any() or not travelled[both].any():
        return np.nan
    size, mixed = travelled[both] @ travelled[both], travelled[both] @ moved[both]
    return float(size / mixed) if mixed**2 > 0.8 * size * (moved[both] @ moved[both]) else np.nan


def is_computed_from(v: np.ndarray, x: np.ndarray) -> bool:
    """Whether even the noise of v is that of x, so that v tells nothing new."""
    around = np.lib.stride_tricks.sliding_window_view(np.column_stack([x, v]), 2 * _REACH + 1, axis=0)
    xs, vs = around[np.isfinite(around).all(axis=(1, 2))].transpose(1, 0, 2)
    if len(xs) < _FEWEST:
        return False
    by_neighbours = _unexplained(vs[:, _REACH], np.delete(vs, _REACH, axis=1))
    return bool(_unexplained(vs[:, _REACH], xs).std() < 0.5 * by_neighbours.std())


def _unexplained(y: np.ndarray, by: np.ndarray) -> np.ndarray:
    y, by = y - y.mean(), by - by.mean(axis=0)
    return y - by @ np.linalg.lstsq(by, y, rcond=None)[0]
