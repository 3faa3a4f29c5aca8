"""`model.json` and `errors.npz`: what a trained model knows besides its weights."""

from pathlib import Path
from typing import Any

import numpy as np

from structdyn.core.files import read_json, write_json, writing
from structdyn.data.recordings import Columns
from structdyn.data.scales import Scales
from structdyn.errors import InputError
from structdyn.fit.posterior import Posterior
from structdyn.inference.experience import Experience
from structdyn.model.blueprint import Blueprint, History
from structdyn.store import upgrades


def write_description(
    run: Path, blueprint: Blueprint, experience: Experience, posteriors: dict[int, Posterior] | None = None
) -> None:
    write_json(run / "model.json", {"blueprint": blueprint, "experience": experience})
    arrays = {f"{seed}.{name}": array for seed, own in (posteriors or {}).items() for name, array in vars(own).items()}
    with writing(run / "errors.npz") as temporary:
        np.savez(temporary, allow_pickle=False, **arrays)


def read_description(run: Path) -> tuple[Blueprint, Experience]:
    stored = read_json(run / "model.json")
    try:
        met = {
            key: _array(value) if key not in ("kept", "doubts") else value
            for key, value in upgrades.renamed(stored["experience"]).items()
        }
        return _blueprint(stored["blueprint"]), Experience(**met)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{run / 'model.json'} is damaged ({error!r}). Copy the run folder again.") from None


def read_posteriors(run: Path, experience: Experience) -> dict[int, Posterior]:
    """By seed. A run of format 1 has none, nor has one with very many weights."""
    if experience.noise is None:
        return {}
    try:
        with np.load(run / "errors.npz", allow_pickle=False) as stored:
            seeds = {int(key.partition(".")[0]) for key in stored}
            return {
                seed: Posterior(*(stored[f"{seed}.{name}"] for name in Posterior.__annotations__)) for seed in seeds
            }
    except Exception as error:
        raise InputError(f"Cannot read {run / 'errors.npz'}: {error}. Copy the run folder again, whole.") from None


def _array(value: Any) -> Any:
    """JSON holds an infinite number as text."""
    return (
        np.array(value, dtype=float) if isinstance(value, list) else float(value) if isinstance(value, str) else value
    )


def _blueprint(plan: dict[str, Any]) -> Blueprint:
    columns: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in plan["columns"].items()}
    return Blueprint(
        Columns(**columns),
        plan["masses"] and tuple(plan["masses"]),
        Scales.from_plain(plan["scales"]),
        History(**plan["history"] | {"seen": np.array(plan["history"]["seen"], dtype=bool)}),
        np.array(plan["periods"], dtype=float),
        {name: np.array(value, dtype=float) for name, value in plan["constants"].items()},
        form=upgrades.form_of(plan, first_unless_said=True),
        network=plan.get("network", True),
        terms=tuple(plan.get("terms", ())),
        offsets=tuple(plan.get("offsets", ())),
        sensor_scales=np.array(plan.get("sensor_scales", []), dtype=float).reshape(2, -1),
    )
