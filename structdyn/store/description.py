"""`model.json`: what a trained model knows besides its weights."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from structdyn.encoders.base import History
from structdyn.errors import InputError
from structdyn.model.compose import Blueprint
from structdyn.recordings.recordings import Columns
from structdyn.recordings.scales import Scales
from structdyn.store.files import read_json, write_json


@dataclass(frozen=True)
class Experience:
    """What the training data were like, as far as a forecast needs to know."""

    horizon: float  # the longest window that the model was shown to follow
    step: float  # an integrator's step that was fine enough
    loss: float  # the standardised mean square that it left on validation data
    emphasis: np.ndarray  # [2n] how far each channel was trusted
    visited: np.ndarray  # [seeds, states, 2n] standardised readings along the training data
    region: np.ndarray  # [seeds, 2, any] the least and greatest features, rates and inputs that were met


def write_description(run: Path, blueprint: Blueprint, experience: Experience) -> None:
    write_json(run / "model.json", {"blueprint": blueprint, "experience": experience})


def read_description(run: Path) -> tuple[Blueprint, Experience]:
    stored = read_json(run / "model.json")
    try:
        plan, met = stored["blueprint"], stored["experience"]
        names = plan["columns"]
        columns = Columns(names["time"], tuple(names["state"]), tuple(names["inputs"]), names["rates"], names["dim"])
        blueprint = Blueprint(
            columns,
            plan["masses"] and tuple(plan["masses"]),
            Scales.from_plain(plan["scales"]),
            History(**plan["history"] | {"seen": np.array(plan["history"]["seen"], dtype=bool)}),
            np.array(plan["periods"], dtype=float),
            {name: np.array(value, dtype=float) for name, value in plan["constants"].items()},
        )
        arrays = (np.array(met[key], dtype=float) for key in ("emphasis", "visited", "region"))
        return blueprint, Experience(float(met["horizon"]), float(met["step"]), float(met["loss"]), *arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{run / 'model.json'} is damaged ({error!r}). Copy the run folder again.") from None
