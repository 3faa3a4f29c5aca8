"""The core keys with their types and defaults. A component's options live on the component."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from structdyn.core.config.data import Data
from structdyn.core.config.law import LawKeys

# The built-in components, the default first. They are repeated here so that a typo is refused without JAX.
BUILT_IN = {
    "structure": ("hamiltonian", "node", "lagrangian", "port_hamiltonian"),
    "coords": ("abs", "pairwise", "angle"),
    "energy": ("potential", "total", "mechanical"),
    "network": ("mlp", "pair"),
    "encoder": ("known", "mlp", "fitted"),
    "system": ("three_body", "two_mass", "spring_triangle", "n_body", "double_pendulum"),
    "recipe": ("fast", "precise", "paper", "adam"),
}
GROUPS = {group: names[0] for group, names in BUILT_IN.items()}
# With their orders. All but the last two are diffrax's.
SOLVERS = {
    **{"dopri8": 8, "tsit5": 5, "dopri5": 5, "bosh3": 3, "heun": 2, "midpoint": 2, "ralston": 2, "euler": 1},
    **{"kvaerno5": 5, "kvaerno4": 4, "kvaerno3": 3, "implicit_euler": 1, "gauss4": 4, "gauss6": 6},
}
ADAPTIVE = tuple(name for name in SOLVERS if not name.endswith(("euler", "gauss4", "gauss6")))  # choose their own steps
REGISTRIES = (*GROUPS, "term", "function")  # a model has one member of each group, and any number of the others
SIMULATED_ONLY = ("system", "observe", "simulation", "test")


def idle_groups(law: bool, bodies: bool) -> set[str]:
    """Those whose choice has no bearing on a model."""
    of_bodies = {"energy", "coords", *["network"] * law}
    return {*["structure", "energy"] * law, *(() if bodies else of_bodies)}


@dataclass(frozen=True)
class Observe:
    hidden: list[NonNegativeInt] | None = None
    momenta: bool = True
    noise: NonNegativeFloat = 0.0
    start: bool | None = None


@dataclass(frozen=True)
class Simulation:
    trajectories: PositiveInt | None = None
    samples: Annotated[int, Field(ge=2)] | None = None
    duration: PositiveFloat | None = None


@dataclass(frozen=True)
class Functions:
    polynomial: bool = True
    standardise: bool = True
    terms: Literal["auto"] | list[str] | None = None  # None: auto on measured data, and none on simulated data
    disturbance: Literal["auto"] | bool | None = None  # a random force; likewise


@dataclass(frozen=True)
class Discover:
    max_hidden: NonNegativeInt | None = None


@dataclass(frozen=True)
class Train:
    epochs: PositiveInt = 100
    validation: Annotated[float, Field(gt=0, le=0.5)] = 0.15
    seconds: PositiveFloat | None = None
    checkpoint_seconds: NonNegativeFloat = 20.0


@dataclass(frozen=True)
class Solver:
    name: Literal[tuple(SOLVERS)] = "dopri8"  # type: ignore[valid-type]
    tolerance: PositiveFloat = 1e-9
    step: PositiveFloat | None = None

    @property
    def is_chosen(self) -> bool:
        return self != Solver(tolerance=self.tolerance)


@dataclass(frozen=True)
class Scoring:
    starts: PositiveInt = 100
    duration: PositiveFloat = 20.0
    samples: Annotated[int, Field(ge=2)] = 201
    system: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Wandb:
    mode: Literal["disabled", "offline", "online"] | None = None
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    name: str | None = None


@dataclass(frozen=True)
class Distributed:
    auto: bool = False
    coordinator: str | None = None
    processes: PositiveInt | None = None
    process: NonNegativeInt | None = None


@dataclass(frozen=True)
class Settings:
    out: str | None = None
    seeds: PositiveInt = 4
    seed: NonNegativeInt = 0
    engine: Literal["auto", "xla", "native"] = "auto"
    precision: Literal["float64", "float32"] = "float64"
    data: Data = field(default_factory=Data)
    law: LawKeys = field(default_factory=LawKeys)
    observe: Observe = field(default_factory=Observe)
    simulation: Simulation = field(default_factory=Simulation)
    model: Functions = field(default_factory=Functions)
    discover: Discover = field(default_factory=Discover)
    train: Train = field(default_factory=Train)
    solver: Solver = field(default_factory=Solver)
    test: Scoring = field(default_factory=Scoring)
    wandb: Wandb = field(default_factory=Wandb)
    distributed: Distributed = field(default_factory=Distributed)
