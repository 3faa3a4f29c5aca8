"""From a suite's name and a seed to a case, with the oracle's answers."""

import warnings
import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.integrate import ODEintWarning

from . import families, laws, mishaps
from .case import Case, nrmse
from .experiment import Escaped, Rig
from .oracle import TERMS, Oracle
from .physics import Slot

SUITES: dict[str, Callable[[Generator, int], Rig]] = {
    "rigs": lambda rng, seed: families.any_rig(rng),
    "driven": lambda rng, seed: families.driven(rng),
    "bodies": lambda rng, seed: families.few_bodies(rng),
    "third_body": lambda rng, seed: families.third_body(rng, start_given=seed % 2 == 0, noisy=seed % 4 >= 2),
    "chaos": lambda rng, seed: families.chaos(rng),
    "mishaps": lambda rng, seed: mishaps.mishap(rng, mishaps.names_for(seed, rng)),
    "laws": lambda rng, seed: laws.with_law(rng),
    "discover": lambda rng, seed: families.to_discover(rng),
}
POWERS = ["quadratic", "cubic", "quartic", "quintic"]


def draw_rig(suite: str, seed: int) -> Rig:
    rng = np.random.default_rng([zlib.crc32(suite.encode()), seed])
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        while True:
            try:
                return SUITES[suite](rng, seed)
            except (Escaped, ODEintWarning):
                continue


def draw_case(suite: str, seed: int) -> Case:
    rig = draw_rig(suite, seed)
    plan, constants = rig.plan, rig.plan.system.constants
    terms = {term: np.inf for term, slots in TERMS.items() if constants[slots].any() and rig.curable and not rig.law}
    error = residual = None
    if plan.noise:
        oracle = Oracle(plan, rig.clean)
        error, residual = _error(oracle, rig), oracle.residual
        terms = {term: oracle.z_score(term) for term in terms}
    unjudged = POWERS * bool(constants[Slot.KNEE].any()) + ["bias"] * bool(constants[[Slot.ZERO, Slot.KNEE]].any())
    if rig.law or not rig.curable or plan.system.dim > 1:
        unjudged = [*POWERS, *TERMS, "bias"]
    train = pd.concat([plan.log(take).assign(run=i) for i, take in enumerate(rig.shown.train)], ignore_index=True)
    return Case(
        suite=suite,
        seed=seed,
        kind=rig.kind,
        about=rig.about,
        keys=plan.all_keys(rig.hidden or 0),
        train=train,
        histories=[plan.log(take) for take in rig.shown.histories],
        futures=[plan.table(take) for take in rig.shown.futures],
        scored=plan.scored,
        curable=rig.curable,
        oracle=error,
        oracle_residual=residual,
        terms=terms,
        unjudged=unjudged,
        law={name: float(value) for name, value in rig.law.items()},
        hidden=rig.hidden,
    )


def _error(oracle: Oracle, rig: Rig) -> float:
    plan, clean = rig.plan, rig.clean
    forecasts = pd.concat(plan.table(oracle.forecast(*pair)) for pair in zip(clean.histories, clean.futures))
    futures = [plan.table(future) for future in clean.futures]
    return nrmse(forecasts[plan.scored].to_numpy() - pd.concat(futures)[plan.scored].to_numpy(), futures, plan.scored)
