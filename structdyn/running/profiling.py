"""A constant's profile likelihood, for a model that is in memory or was loaded."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from structdyn.analysis.constants.profiles import curve_of
from structdyn.analysis.constants.table import Table
from structdyn.analysis.evaluation.physics import account_of, source_of
from structdyn.analysis.evaluation.trained import Trained, review
from structdyn.errors import InputError
from structdyn.fit.noise import errors_for
from structdyn.running.source import reopened
from structdyn.store.checkpoints import Checkpoints
from structdyn.store.folder import RunFolder

_LEVEL, _STRIDE = 0.99, 0.5


def with_its_data(path: Path, data: Any) -> Trained:
    folder = RunFolder(path)
    if folder.manifest()["data"]["in_memory"] and data is None:
        raise InputError(f"{path} was trained on data in memory. Pass them: model.profile(name, data=...).")
    source, states = (
        reopened(folder, folder.plan(with_system=True).tree(), data),
        Checkpoints(folder.path).newest() or [],
    )
    trainer = source.task.plan["recipe"].trainer(source.task)
    if not all(state.values and trainer.continues(state) for state in states):
        raise InputError(
            f"{path} does not hold all that a profile needs, since an earlier version wrote it. Train it again."
        )
    return review(trainer, states, None)


def profile_of(trained: Trained, name: str, error: float) -> pd.DataFrame:
    """`error` is the one that the constant has without its rivals."""
    table = Table(trained, source := source_of(trained), account_of(source))
    if trained.evidence is None or not table.gradients[name].any():
        raise InputError(f"This run has no error estimates for {name}, and so no profile.")
    curve = curve_of(table, name, error, errors_for(_LEVEL, trained.evidence.spare), _STRIDE)
    parabola = ((curve.values - curve.best) / curve.error) ** 2
    return pd.DataFrame({"value": curve.values, "chi_square": curve.rises, "parabola": np.asarray(parabola)})
