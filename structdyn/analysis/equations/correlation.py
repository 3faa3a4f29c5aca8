"""The constants' correlations, from what a run stores of them."""

from collections.abc import Mapping

import numpy as np


def correlations(arrays: Mapping[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
    """The constants' names and their matrix. `analysis.constants.table` describes the arrays."""
    root, own, recording = (arrays[f"constants.{name}"] for name in ("root", "own", "recording"))
    covariance = root @ root.T + own @ own.T * (recording == recording[:, None])
    errors = np.sqrt(covariance.diagonal()).clip(1e-300)
    matrix = (covariance / errors / errors[:, None]).clip(-1, 1)
    np.fill_diagonal(matrix, 1.0)
    return arrays["constants.names"].tolist(), matrix
