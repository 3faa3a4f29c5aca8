"""Families of rigs. Each is a function from a random generator to a `Rig`."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from .experiment import TAIL, Plan, Rig, Units, build, followable_rows
from .physics import Drive, Slot, System, true_motion

SPRINGS = {"linear": 0.3, "cubic": 0.35, "quadratic": 0.08, "quadratic+cubic": 0.12, "saturating": 0.08, "stop": 0.07}
FRICTIONS = {
    "none": 0.08,
    "viscous": 0.37,
    "viscous+drag": 0.17,
    "viscous+dry": 0.17,
    "drag": 0.06,
    "dry": 0.06,
    "viscous+drag+dry": 0.09,
}
SIZES = {(100, 1500): 0.72, (1500, 10_000): 0.22, (10_000, 100_000): 0.06}  # rows in all
PAIR_LAWS = {"gravity": 0.35, "power": 0.15, "spring": 0.15, "hard spring": 0.15, "morse": 0.2}
STEP = 0.1  # of the oracle, in radians of the fastest mode: a phase error of 1e-6

T = TypeVar("T")


def pick(rng: Generator, chances: dict[T, float]) -> T:
    return list(chances)[rng.choice(len(chances), p=list(chances.values()))]


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def any_units(rng: Generator, angles: bool = False) -> Units:
    length, time, drive = log_uniform(rng, 1e-6, 1e6, 3) if rng.random() < 0.5 else log_uniform(rng, 0.03, 3, 3)
    return Units(1.0 if angles else length, time, drive)


def chain_system(rng: Generator, bodies: int, spring: str) -> System:
    """Masses in a row, from a wall to a second wall or a free end."""
    system = System(bodies)
    c, links = system.constants, bodies + (bodies > 1 and rng.random() < 0.5)
    c[Slot.MASS, :bodies] = [1, *log_uniform(rng, 0.5, 2, bodies - 1)]
    c[Slot.LINEAR, :links] = log_uniform(rng, 0.6, 2, links)
    odd = c[Slot.LINEAR] * (np.arange(c.shape[1]) == rng.integers(links) if rng.random() < 0.5 else 1)
    if "cubic" in spring:
        c[Slot.CUBIC] = odd * (log_uniform(rng, 0.05, 0.8) if rng.random() < 0.85 else -rng.uniform(0.02, 0.08))
    if "quadratic" in spring:
        c[Slot.QUADRATIC] = odd * rng.choice([-1, 1]) * rng.uniform(0.05, 0.2)
    if spring in ("saturating", "stop"):
        c[Slot.SATURATING if spring == "saturating" else Slot.ONE_SIDED] = odd * rng.uniform(0.15, 0.5)
        c[Slot.KNEE] = (odd != 0) * rng.uniform(0.25, 0.6)
    return system


def pendulum_system(rng: Generator, links: int) -> System:
    """Angles are from the vertical. The second link's mass and length are relative to the first's."""
    system = System(links)
    c = system.constants
    c[Slot.MASS, 0] = c[Slot.WEIGHT, 0] = 1
    if links == 2:
        mass, length = log_uniform(rng, 0.3, 1.2), rng.uniform(0.6, 1.2)
        c[Slot.COUPLING, 0] = c[Slot.WEIGHT, 1] = mass * length / (1 + mass)
        c[Slot.MASS, 1] = c[Slot.COUPLING, 0] * length * rng.uniform(1, 1.3)
    return system


def add_friction(system: System, rng: Generator, friction: str, decay: float, between: bool) -> None:
    """The kinds named in `friction` together shrink a unit swing at about the rate `decay`."""
    c, n, kinds, w = system.constants, system.bodies, friction.split("+"), system.frequencies()[0]
    strengths = {
        "viscous": (Slot.VISCOUS, Slot.LINK_VISCOUS, 2.0),
        "drag": (Slot.DRAG, Slot.LINK_DRAG, 3.0 / w),
        "dry": (Slot.DRY, Slot.LINK_DRY, 0.3 * w),  # weak enough that the motion seldom stops
    }
    for kind, share in zip(kinds, rng.dirichlet(np.full(len(kinds), 4))):
        if kind != "none":
            ground, link, strength = strengths[kind]
            c[link if between else ground, :n] = strength * share * decay * c[Slot.MASS, :n] * rng.uniform(0.6, 1.4, n)
    c[Slot.SLIP, 0] = w * log_uniform(rng, 0.005, 0.03) if "dry" in kinds else 0


def oscillator_plan(
    rng: Generator,
    system: System,
    friction: str,
    *,
    rows: int,
    recordings: int,
    driven: bool = False,
    tail: bool = False,
    swing: float = 1.0,
    between: bool = False,
) -> Plan:
    """Adds friction and an input that suit the recordings' length. Every position is seen, with 1% of noise."""
    c, n, (slow, fast) = system.constants, system.n, system.frequencies()[[0, -1]]
    period, dt = 2 * np.pi / slow, 2 * np.pi / fast / log_uniform(rng, 10, 40)
    fewest = int(3 * period / dt)  # rows in a recording
    recordings = max(1, min(recordings, rows // fewest))
    rows = max(rows // recordings, fewest)
    dt = min(dt, (200 if driven else 60) * period / rows)
    duration = max(rows * dt / (1 - TAIL * tail), 8 * period)
    decay = slow * log_uniform(rng, 0.02, 0.12) if driven else rng.uniform(0.6, 2.2) / duration
    add_friction(system, rng, friction, decay, between)
    band = (0.3 * slow, 1.4 * fast) if driven else None
    if band:  # so that the slowest mode answers with about half the swing
        response = np.sqrt(np.pi / (4 * decay * slow**2 * (band[1] - band[0]))) / c[Slot.MASS].sum()
        c[Slot.GAIN, rng.integers(n)] = 0.4 * swing / response

    def start(rng: Generator, training: bool) -> np.ndarray:
        x = rng.standard_normal(2 * n)
        x *= swing * rng.uniform(*((0.75, 1.1) if training else (0.55, 0.85))) / np.linalg.norm(x)
        return x * np.repeat([1, np.sqrt(slow * fast)], n)

    step = min(STEP / fast, 2 * c[Slot.SLIP, 0] or np.inf)
    keys = ["structure=hamiltonian" if friction == "none" else "structure=port_hamiltonian"]
    history, future = (round(periods * period / dt) for periods in (rng.uniform(2, 3), rng.uniform(4, 6)))
    return Plan(
        system, start, list(range(n)), keys, step, dt, rows, recordings, history, future, 0.01, tail=tail, band=band
    )


def any_plan(rng: Generator, system: System, hidden: int = 0, swing: float = 1.0) -> tuple[Plan, str]:
    """Any friction, size, sensors, noise and units."""
    n, angles, driven = system.n, bool(system.constants[Slot.WEIGHT].any()), rng.random() < 0.3
    friction, between = pick(rng, FRICTIONS), n > 1 and rng.random() < (0.8 if angles else 0.4)
    friction = "viscous" if driven and friction == "none" else friction
    rows, recordings = int(log_uniform(rng, *pick(rng, SIZES))), rng.choice([1, 1, 1, 2, 3, 4, 6, 10, 30])
    tail = rng.random() < (0.7 if recordings == 1 else 0.3)
    plan = oscillator_plan(
        rng, system, friction, rows=rows, recordings=recordings, driven=driven, tail=tail, swing=swing, between=between
    )
    seen = sorted(rng.choice(n, n - hidden, replace=False).tolist())
    plan.channels = seen + ([n + i for i in seen] if rng.random() < 0.15 else [])
    plan.noise = 0.0 if rng.random() < 0.08 else log_uniform(rng, 0.001, 0.1)
    plan.uneven, plan.gaps, plan.units = rng.random() < 0.2, rng.random() < 0.2, any_units(rng, angles)
    if angles:
        plan.keys += ["coords=angle", *(["energy=mechanical"] if n > 1 else [])]
    return plan, f"friction {friction}{' between' * between}"


def chain(rng: Generator) -> Rig:
    bodies, spring = pick(rng, {1: 0.35, 2: 0.35, 3: 0.2, 4: 0.1}), pick(rng, SPRINGS)
    hidden = rng.integers(1, min(bodies, 3)) if bodies > 1 and rng.random() < 0.55 else 0
    plan, about = any_plan(rng, chain_system(rng, bodies, spring), hidden)
    if rng.random() < 0.2:
        plan.system.constants[Slot.ZERO, : bodies - hidden] = rng.normal(0, 3, bodies - hidden)
        about += ", off zero"
    return build("hidden chain" if hidden else "chain", f"{bodies} on {spring} springs, {about}", plan, rng)


def pendulum(rng: Generator) -> Rig:
    links = pick(rng, {1: 0.55, 2: 0.45})
    swing = rng.uniform(0.4, 1.8 if links == 1 else 1.0)
    plan, about = any_plan(rng, pendulum_system(rng, links), swing=swing)
    return build("pendulum" if links == 1 else "linkage", f"swing {swing:.1f}, {about}", plan, rng)


def any_rig(rng: Generator) -> Rig:
    return pick(rng, {chain: 0.75, pendulum: 0.25})(rng)


def driven(rng: Generator) -> Rig:
    """Any rig that has an input and noise."""
    rig = any_rig(rng)
    return rig if rig.plan.band and rig.plan.noise else driven(rng)


def bodies_plan(rng: Generator, law: str, masses_given: bool, count: int | None = None) -> Plan:
    count, dim = count or pick(rng, {2: 0.2, 3: 0.6, 4: 0.2}), pick(rng, {2: 0.6, 3: 0.4})
    system = System(count, dim)
    c, masses = system.constants, np.array([1, *log_uniform(rng, 0.4, 2, count - 1)])
    c[Slot.MASS, :count] = masses
    if law in ("gravity", "power"):
        c[Slot.GRAVITY, :3] = rng.uniform(0.6, 1.2), rng.uniform(0.3, 0.8), rng.uniform(0.5, 2) if law == "power" else 1
    elif law == "morse":
        c[Slot.MORSE, :3] = rng.uniform(0.5, 1), rng.uniform(0.8, 1.4), rng.uniform(1, 1.4)
    else:
        c[Slot.BOND, :3] = rng.uniform(0.5, 1.5), rng.uniform(0.5, 2) * (law == "hard spring"), rng.uniform(1, 1.4)
    system.known += [(Slot.GRAVITY, 2)] * (law == "gravity") + [(Slot.MASS, i) for i in range(count)] * masses_given

    def start(rng: Generator, training: bool) -> np.ndarray:
        turn = 2 * np.pi * (np.arange(count) / count + rng.random())
        ring = np.column_stack([np.cos(turn), np.sin(turn), np.zeros(count)])
        q = 0.75 * ring[:, :dim] + rng.normal(0, 0.12, (count, dim))
        v = rng.uniform(0.1, 0.5) * np.cross([0, 0, 1], ring)[:, :dim] + rng.normal(0, 0.15, (count, dim))
        return np.append(q, v - masses @ v / masses.sum())

    keys = ["structure=hamiltonian", "coords=pairwise", f"data.dim={dim}"]
    keys += [f"data.masses=[{','.join(map(str, masses))}]"] * masses_given
    channels, dt = list(range(system.n * pick(rng, {1: 0.5, 2: 0.5}))), rng.uniform(0.04, 0.1)
    rows, recordings = round(rng.uniform(4, 10) / dt), int(log_uniform(rng, 4, 40))
    noise = 0.0 if rng.random() < 0.2 else log_uniform(rng, 3e-4, 0.02)
    sizes = rows, recordings, round(3 / dt), round(5 / dt)
    return Plan(system, start, channels, keys, 0.025, dt, *sizes, noise, units=any_units(rng))


def few_bodies(rng: Generator) -> Rig:
    law, given = pick(rng, PAIR_LAWS), rng.random() < 0.6
    plan = bodies_plan(rng, law, given)
    system, hidden = plan.system, plan.system.bodies == 3 and rng.random() < 0.35
    if hidden:
        plan.channels = [channel for channel in plan.channels if channel % system.n < system.n - system.dim]
    if rng.random() < 0.4:
        plan.keys.append("network=pair")
    about = f"{system.bodies} in {system.dim}D, {law}, masses {'given' if given else 'learned'}"
    return build("hidden body" if hidden else "bodies", about + ", pair" * ("network=pair" in plan.keys), plan, rng)


def third_body(rng: Generator, start_given: bool, noisy: bool) -> Rig:
    """The paper's task as a file: many short recordings of two bodies, with or without a third's first state."""
    law, given = pick(rng, PAIR_LAWS), start_given or rng.random() < 0.3
    plan = bodies_plan(rng, law, given, count=3)
    system, channels = plan.system, np.arange(2 * plan.system.n)
    hidden = channels % system.n >= system.n - system.dim
    plan.channels, plan.trials = channels[start_given | ~hidden].tolist(), 6
    plan.rows, plan.recordings = round(rng.uniform(2, 3.5) / plan.dt), int(log_uniform(rng, 40, 200))
    plan.noise = log_uniform(rng, 3e-4, 5e-3) * noisy
    about = f"{system.dim}D, {law}, masses {'given' if given else 'learned'}"
    rig = build("start given" if start_given else "start unknown", about, plan, rng)
    for experiment in (rig.clean, rig.shown) * start_given:
        for take in (*experiment.train, *experiment.histories):
            take.readings[1:, hidden] = np.nan
    return rig


def chaos(rng: Generator) -> Rig:
    """A double pendulum with both arms going over the top, filmed for 44 s at 400 Hz."""
    system, second = pendulum_system(rng, 2), rng.uniform(5.5, 8)  # in natural units, for arms of 15 to 30 cm
    friction, duration = pick(rng, {"viscous": 0.6, "viscous+drag": 0.4}), 44 * second
    add_friction(system, rng, friction, rng.uniform(0.02, 0.08) / duration, between=True)

    def start(rng: Generator, training: bool) -> np.ndarray:
        thrown = np.append(rng.normal(np.pi, 0.2, 2), rng.uniform(0.7, 1.0, 2) * rng.choice([-1, 1]))
        if training:
            return thrown
        x = true_motion(system, thrown, np.linspace(0, rng.uniform(0.1, 0.8) * duration, 50), Drive())[-1, :4]
        return np.append((x[:2] + np.pi) % (2 * np.pi) - np.pi, x[2:])

    keys = ["structure=port_hamiltonian", "energy=mechanical", "coords=angle"]
    plan = Plan(system, start, [0, 1], keys, 0.02, second / 400, 44 * 400, 1, 400, 200, 0.0, trials=6)
    plan = replace(plan, whole_future=True, units=Units(time=1 / second))
    plan.noise, plan.spread = log_uniform(rng, 5e-4, 5e-3), 1.0  # in radians: the angles' own spread is many turns
    rig = build("chaos", f"double pendulum, friction {friction}", plan, rng)
    if followable_rows(plan, rig.clean.train[0], 1e5) > plan.rows / 4:  # both arms whirl as one, which is no chaos
        return chaos(rng)
    return rig


def to_discover(rng: Generator) -> Rig:
    """A chain seen through its first body. A lone body mostly has a decoy, which a hidden one might be taken for."""
    bodies = pick(rng, {1: 0.45, 2: 0.33, 3: 0.22})
    decoys = ["cubic", "saturating", "drag", "dry", "offset", "coloured noise"]
    decoy = str(rng.choice(decoys)) if rng.random() < (0.8 if bodies == 1 else 0.25) else "none"
    system = chain_system(rng, bodies, decoy if decoy in SPRINGS else "linear")
    friction = f"viscous+{decoy}" if decoy in ("drag", "dry") else "viscous"
    rows = int(bodies * log_uniform(rng, 400, 1000))
    plan = oscillator_plan(rng, system, friction, rows=rows, recordings=rng.integers(1, 5), driven=rng.random() < 0.2)
    plan.channels, plan.units = [0], any_units(rng)
    plan.colour = rng.uniform(0.5, 0.95) * (decoy == "coloured noise")
    system.constants[Slot.ZERO, 0] = rng.normal(0, 1) * (decoy == "offset")
    return replace(build(f"{bodies - 1} hidden", f"decoy {decoy}", plan, rng), hidden=bodies - 1)
