"""`structdyn simulate`."""

import shlex
from os.path import expanduser
from pathlib import Path

import pandas as pd

from structdyn.core.config.tree import Tree
from structdyn.errors import InputError
from structdyn.io.tables import write_csv
from structdyn.model.simulator import Simulator
from structdyn.running.source import simulation_plan


def simulate(tree: Tree) -> None:
    plan = simulation_plan(tree)
    settings, system = plan.settings, plan["system"]
    if settings.data.path is not None:
        raise InputError("simulate makes data and reads none. Leave data.path out, and name a system.")
    if settings.out is None:
        raise InputError("Say where to write the table: out=FILE.csv.")
    if Path(expanduser(settings.out)).exists():
        raise InputError(f"out={settings.out} already exists. Remove it, or choose another name.")
    recordings = Simulator(system, settings.engine).recordings(settings.observe, settings.simulation, settings.seed)
    table = pd.DataFrame(recordings.observed, columns=list(recordings.columns.state))
    table.insert(0, "t", recordings.t)
    table.insert(0, "run", recordings.owner)
    write_csv(table, settings.out)
    masses = ",".join(f"{mass:g}" for mass in system.body_masses())
    words = [f"data.path={settings.out}", f"data.dim={system.dim}", f"data.masses=[{masses}]"]
    words += [f"{group}={plan[group].name}" for group in ("coords", "energy")]
    print(f"Wrote {len(recordings)} trajectories to {settings.out}; empty cells are unobserved. To train on them:")
    print(f"  structdyn run {shlex.join(words)}")
