"""The built-in components, which arrive through the same entry point and hook as any plugin's."""

from structdyn.components.coords.absolute import Absolute
from structdyn.components.coords.angle import Angle
from structdyn.components.coords.pairwise import Pairwise
from structdyn.components.encoders.direct import Fitted, Known
from structdyn.components.encoders.mlp import MlpEncoder
from structdyn.components.energies.mechanical import Mechanical
from structdyn.components.energies.potential import Potential
from structdyn.components.energies.total import Total
from structdyn.components.functions.ordinary import Abs, Arctan, Cos, Exp, Log, Ramp, Sin, Softsign, Tanh
from structdyn.components.networks.mlp import Mlp
from structdyn.components.networks.pair import Pair
from structdyn.components.structures.hamiltonian import Hamiltonian
from structdyn.components.structures.lagrangian import Lagrangian
from structdyn.components.structures.node import Node
from structdyn.components.structures.port_hamiltonian import PortHamiltonian
from structdyn.components.systems.double_pendulum import DoublePendulum
from structdyn.components.systems.gravity import NBody, ThreeBody
from structdyn.components.systems.spring_triangle import SpringTriangle
from structdyn.components.systems.two_mass import TwoMass
from structdyn.components.terms.friction import Drag, Dry, OneWay, Stribeck, Viscous
from structdyn.components.terms.machines import DeadZone, Hysteresis, Lag, Saturation
from structdyn.components.terms.periodic import Periodic
from structdyn.components.terms.springs import Bias, Cubic, Linear, Quadratic, Quartic, Quintic
from structdyn.core.registry.component import Component
from structdyn.core.registry.hooks import hookimpl
from structdyn.fit.recipes.first_order import Adam, Paper
from structdyn.fit.recipes.gauss_newton import Fast, Precise

STRUCTDYN_API = 1


@hookimpl
def structdyn_components() -> list[type[Component]]:
    return [
        *(Hamiltonian, Node, Lagrangian, PortHamiltonian),
        *(Absolute, Pairwise, Angle),
        *(Potential, Total, Mechanical),
        *(Mlp, Pair),
        *(Known, MlpEncoder, Fitted),
        *(ThreeBody, TwoMass, SpringTriangle, NBody, DoublePendulum),
        *(Fast, Precise, Paper, Adam),
        *(Linear, Quadratic, Cubic, Quartic, Quintic, Viscous, Drag, Dry, Stribeck, OneWay, Bias, Periodic),
        *(DeadZone, Saturation, Lag, Hysteresis),
        *(Exp, Log, Sin, Cos, Tanh, Arctan, Softsign, Abs, Ramp),
    ]
