"""Orbits under forces that do no work, for structdyn."""

from structdyn.plugin import hookimpl
from structdyn_orbits.gyroscopic import Gyroscopic
from structdyn_orbits.henon_heiles import HenonHeiles

STRUCTDYN_API = 1


@hookimpl
def structdyn_components() -> list[type]:
    return [HenonHeiles, Gyroscopic]
