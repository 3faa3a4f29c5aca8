"""All that a plugin needs. Its module sets `STRUCTDYN_API = 1` and implements `structdyn_components`."""

from structdyn.core.registry.component import Setup
from structdyn.core.registry.hooks import API_VERSION, hookimpl
from structdyn.fit.recipes.first_order import Adam as AdamRecipe
from structdyn.fit.recipes.gauss_newton import Fast as GaussNewtonRecipe
from structdyn.model.interfaces.coordinates import Coordinates
from structdyn.model.interfaces.encoder import Encoder, History
from structdyn.model.interfaces.energy import Energy, StateFunction
from structdyn.model.interfaces.function import Function
from structdyn.model.interfaces.network import Network
from structdyn.model.interfaces.structure import Dynamics, Structure
from structdyn.model.interfaces.system import System
from structdyn.model.interfaces.term import Term
from structdyn.model.kit import Examples, Kit, Params

__all__ = [
    "API_VERSION",
    "AdamRecipe",
    "Coordinates",
    "Dynamics",
    "Encoder",
    "Energy",
    "Examples",
    "Function",
    "GaussNewtonRecipe",
    "History",
    "Kit",
    "Network",
    "Params",
    "Setup",
    "StateFunction",
    "Structure",
    "System",
    "Term",
    "hookimpl",
]
