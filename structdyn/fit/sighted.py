"""What can be told from recordings before a model is built."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from structdyn.core.registry.plan import Plan
from structdyn.data.annotations import Annotations
from structdyn.data.recordings import Recordings
from structdyn.data.screened import Screened
from structdyn.data.survey import Survey, survey
from structdyn.fit.guesses.initial import Masses
from structdyn.fit.guesses.stand_in import as_if_measured, stand_in, through_sensors
from structdyn.model.compose import law_of

if TYPE_CHECKING:
    from structdyn.fit.guesses.laws.sensors import SensorGuess


@dataclass(frozen=True)
class Sighted:
    """Recordings, and what can be told from them before a model is chosen."""

    screened: Screened
    state: Recordings  # stands in for them where positions and rates are needed
    survey: Survey
    masses: Masses | None
    periods: np.ndarray
    sensed: "SensorGuess | None" = None  # the guess of a law's sensors
    annotations: Annotations = field(default_factory=Annotations)  # of the raw recordings

    def is_on_a_line(self, plan: Plan) -> bool:
        """Whether Gauss-Newton is to fit bodies that could swing about fixed places, as linear modes do."""
        columns, floats = self.state.columns, "pair_distances" in plan["coords"].traits
        fixed = columns.dim == 1 and columns.origin is None and not (floats or self.periods.any())
        return fixed and not columns.first_order and "chooses_parts" in plan.traits


def sight(plan: Plan, screened: Screened, masses: Masses | None, periods: np.ndarray) -> Sighted:
    recordings = screened.recordings
    law, state, sensed = law_of(plan, recordings.columns), stand_in(recordings, screened.sides), None
    if law:
        given = masses or (None,) * law.bodies
        masses = tuple(law.known_masses.get(body, mass) for body, mass in enumerate(given))
    if not recordings.columns.n:
        state = as_if_measured(recordings, state)
    elif law and law.sensors and not law.formulas.rates:
        state, sensed = through_sensors(law, recordings, state, masses or ())
    return Sighted(screened, state, survey(state, periods), masses if masses and any(masses) else None, periods, sensed)
