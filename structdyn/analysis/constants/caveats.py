"""Doubts about the constants. None of them bears on a forecast, whose interval already allows for each."""

import numpy as np

from structdyn.analysis.constants.rivals import Rival, name_of
from structdyn.analysis.constants.table import Table
from structdyn.fit.noise import LEVEL, errors_for
from structdyn.model.unknowns import CHANGING

_VERY_FEW = 4  # degrees of freedom, with which a miss by four errors comes once in sixty times
_LOPSIDED = 2.0  # one side of an interval over the other
_DISAGREES = 3.0  # standard errors
_MOST_NAMED = 6


def caveats(table: Table, rivals: list[Rival]) -> list[str]:
    return [
        *_twins(table, rivals),
        *_drift_or_term(table, rivals),
        *_on_bounds(table),
        *_lopsided(table),
        *_against_priors(table),
        *_about_noise(table),
    ]


def _twins(table: Table, rivals: list[Rival]) -> list[str]:
    twins = [rival.differing(table) for rival in rivals if not rival.is_form]
    values = [", ".join(f"{name} = {value:.4g}" for name, value in own.items()) for own in twins]
    text = (
        f"Another solution fits about as well, at {'; or at '.join(values)}. The errors cover both. Give law.bounds or "
        "law.prior for a constant whose size you know, or measure a hidden state too."
    )
    return [text] * bool(twins)


def _drift_or_term(table: Table, rivals: list[Rival]) -> list[str]:
    terms = table.trained.problem.model.term_names
    for parts in ([*rival.added, *rival.dropped] for rival in rivals):
        drifts, others = ([own for own in parts if own.role.group in groups] for groups in ([CHANGING], terms))
        if drifts and others:
            return [
                f"The data cannot tell {name_of(drifts[0], table)} from the term {others[0].role.group}, since the "
                "motion's size changes as the time goes on. The errors cover both. A second recording that starts "
                "with a much larger or smaller swing would settle it."
            ]
    return []


def _on_bounds(table: Table) -> list[str]:
    names = [f"{name} on its {own['bound']} bound" for name, own in table.entries.items() if "bound" in own]
    text = (
        f"The fit rests with {', '.join(names[:_MOST_NAMED])}{', and others' * (len(names) > _MOST_NAMED)}, so the "
        "data ask for a value beyond it. Report that as a limit, and check law.bounds and the law."
    )
    return [text] * bool(names)


def _lopsided(table: Table) -> list[str]:
    law, found = table.trained.problem.model.law, []
    for name, own in table.entries.items():
        low, high = own.get("interval", (np.nan, np.nan))
        shorter, longer = sorted((own["value"] - low, high - own["value"]))
        if law and longer > _LOPSIDED * shorter and name not in law.knowledge.bounds:
            found.append(f"{name} from {low:.3g} to {high:.3g}")
    text = (
        f"The likelihood is far from a parabola, so report the 95% interval in place of the error: {', '.join(found)}. "
        "A longer or less noisy recording would narrow it."
    )
    return [text] * bool(found)


def _against_priors(table: Table) -> list[str]:
    law, found = table.trained.problem.model.law, []
    for name, (value, error) in law.knowledge.priors.items() if law else ():
        if own := table.entries.get(name):
            # The fit lies between the prior and the data, so its distance from the prior scatters by less.
            spread = np.sqrt(max(error**2 - table.local_error(name) ** 2, (0.01 * error) ** 2))
            found += [name] * bool(abs(own["value"] - value) > _DISAGREES * spread)
    text = f"The data disagree with the prior on {', '.join(found)}, so the fit is a compromise. Check law.prior."
    return [text] * bool(found)


def _about_noise(table: Table) -> list[str]:
    evidence, stated, found = table.trained.evidence, table.trained.problem.stated, []
    assert evidence is not None
    if stated and evidence.noise.variance > stated[1]:
        found.append(
            f"The residuals are {np.sqrt(evidence.noise.variance / stated[1]):.2g} times as large as data.sigma says, "
            "and the errors go by the residuals. Check data.sigma, or look for what the model lacks."
        )
    if evidence.spare <= _VERY_FEW:
        found.append(
            f"So few readings hardly tell their own noise: a {LEVEL:.0%} interval spans "
            f"{errors_for(LEVEL, evidence.spare):.1f} errors to each side. Report the intervals, or give the noise in "
            "data.sigma."
        )
    return found
