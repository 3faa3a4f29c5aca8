"""From the `law.*` keys to trees in which every name has its meaning, refusing what makes no sense."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from structdyn.core.config.law import LawKeys
from structdyn.errors import InputError, nearest
from structdyn.model.laws.formula import check_numbers, parse
from structdyn.model.laws.names import Names
from structdyn.model.laws.tree import FUNCTIONS, Call, Node, Symbol, substitute, symbols

# What each kind of formula must not hold, what it must, and the remedy.
_RULES = {
    "potential": (("velocity",), "position", "A potential depends on positions. Put friction into law.force."),
    "kinetic": (("input", "time"), "velocity", "A kinetic energy depends on velocities (NAME_dot) and positions."),
    "pair": (("position", "velocity", "input", "time"), "pair", "A pair law depends on r, mi and mj."),
}
_GREEK = ("tau", "phi", "psi", "rho", "eta", "chi")
_FACTOR = re.compile(r"[^\W\d_]{1,2}\d?|(?:alpha|beta|gamma|kappa|omega|zeta)\d?")


@dataclass(frozen=True)
class Formulas:
    """Known constants are numbers here."""

    potential: Node | None
    kinetic: Node | None
    pair: Node | None
    forces: tuple[Node, ...]  # [n], 0.0 where none is given
    sensors: dict[str, Node]
    rates: tuple[Node, ...] = ()  # of the states of first order
    slips: tuple[str, ...] = ()  # warnings about names that may be products
    starts: dict[int, Node] = field(default_factory=dict)  # by state, those that every recording begins with
    start_time: float | None = None  # at which they hold, if not at each recording's first row

    @property
    def dynamics(self) -> list[Node]:
        return [
            node for node in (self.potential, self.kinetic, self.pair, *self.forces, *self.rates) if node is not None
        ]

    @property
    def every(self) -> list[Node]:
        return [*self.dynamics, *self.sensors.values(), *self.starts.values()]


def formula_texts(keys: LawKeys) -> dict[str, str]:
    texts = {f"law.{name}": getattr(keys, name) for name in _RULES}
    texts |= {f"law.force.{name}": text for name, text in keys.force.items()}
    texts |= {f"law.rate.{name}": text for name, text in keys.rate.items()}
    texts |= {f"law.start.{name}": text for name, text in keys.start.items()}
    texts |= {f"law.sensors.{name}": text for name, text in keys.sensors.items()}
    return {key: text for key, text in texts.items() if text is not None}


def read_formulas(keys: LawKeys, names: Names, conditions: Sequence[str] = ()) -> Formulas:
    if not formula_texts(keys):
        raise InputError("The law has no formula. Give law.force, law.potential, law.pair or law.rate.")
    declared = {*keys.known, *keys.guess, *keys.bounds, *keys.prior, *keys.each, *conditions}
    parsed = {key: parse(text, key, names.variables | names.spellings) for key, text in formula_texts(keys).items()}
    names.adopt([str(symbol.key) for symbol in symbols(*parsed.values())], declared)
    dotted = any(str(symbol.key).endswith("_dot") for symbol in symbols(*parsed.values()))
    trees, settable = {}, []
    for key, tree in parsed.items():
        meanings = _meanings(key, tree, keys, names, dotted, declared)
        settable += [name for name, meaning in meanings.items() if _kind(meaning) == "constant"]
        known = {name: float(keys.known[name]) for name in keys.known if _kind(meanings.get(name)) == "constant"}
        trees[key] = substitute(tree, {Symbol("name", name): node for name, node in (meanings | known).items()})
        check_numbers(trees[key], key)
    _check_values(keys, names, settable)

    forces: dict[int, Node] = {}
    for name in keys.force:
        if (index := names.coordinate(name)) in forces:
            raise InputError(f"law.force gives {names.positions[index]} two forces. Add them up in one formula.")
        forces[index] = trees[f"law.force.{name}"]
    if keys.rate and (keys.kinetic is not None or keys.pair is not None):
        raise InputError(
            "law.rate can stand beside law.potential and law.force only. Write the other forces into those."
        )
    if keys.pair is not None and names.bodies < 2:
        raise InputError("law.pair needs two bodies or more. List a hidden one as null in data.q, or check data.dim.")
    if keys.kinetic is not None:
        for index, name in enumerate(names.positions):
            if Symbol("velocity", index) not in symbols(trees["law.kinetic"]):
                raise InputError(f"law.kinetic lacks {name}_dot, so {name} would have no inertia. Add its energy.")
    return Formulas(
        trees.get("law.potential"),
        trees.get("law.kinetic"),
        trees.get("law.pair"),
        tuple(forces.get(index, 0.0) for index in range(len(names.positions))),
        {name: trees[f"law.sensors.{name}"] for name in keys.sensors},
        _rates(keys, names, trees),
        tuple(slip for key, tree in trees.items() for slip in _lacking_a_star(key, tree, declared, names)),
        *_starts(keys, names, trees),
    )


def _starts(keys: LawKeys, names: Names, trees: dict[str, Node]) -> tuple[dict[int, Node], float | None]:
    for name in keys.start:
        if any(symbol.kind != "constant" for symbol in symbols(trees[f"law.start.{name}"])):
            raise InputError(
                f"law.start.{name} may hold only numbers and constants, and no state, input or time. A column that "
                "is constant in each recording can be listed in data.conditions."
            )
    time = trees.get("law.start.t")
    starts = {names.state(name, "start"): trees[f"law.start.{name}"] for name in keys.start if name != "t"}
    if time is not None and not (starts and isinstance(time, float)):
        raise InputError("law.start.t must be a number, the time at which other law.start keys hold. Give both.")
    return starts, time


def _rates(keys: LawKeys, names: Names, trees: dict[str, Node]) -> tuple[Node, ...]:
    indices = [names.state(name) for name in keys.rate]
    for index, name in enumerate(names.states):
        if indices.count(index) != 1:
            raise InputError(f"law.rate gives {name} {indices.count(index)} rates. Give each state exactly one.")
    return tuple(trees[f"law.rate.{name}"] for _, name in sorted(zip(indices, keys.rate)))


def _lacking_a_star(key: str, tree: Node, declared: set[str], names: Names) -> Iterator[str]:
    """`kx` is a fine name in `kx*x`. It is hardly one in a term that holds no variable, or if x is nowhere else."""
    variables = sorted((names.spellings | names.variables).items(), key=lambda pair: -len(pair[0]))
    for term in tree.arguments if isinstance(tree, Call) and tree.function == "+" else [tree]:
        bare = all(symbol.kind in ("constant", "mass") for symbol in symbols(term))
        for name in (str(symbol.key) for symbol in symbols(term) if symbol.kind == "constant"):
            for variable, symbol in variables if name not in {*declared, *_GREEK} else ():
                factor = name.removesuffix(variable)
                unused = symbol.kind != "time" and symbol not in symbols(tree)
                if factor != name and _FACTOR.fullmatch(factor) and (bare or unused):
                    yield (
                        f"{key} holds {name}, which is fitted as one constant. Did you mean {factor}*{variable}? "
                        f"If it is a constant, set law.guess.{name} to silence this."
                    )
                    break


def _kind(node: Node | None) -> str | None:
    return node.kind if isinstance(node, Symbol) else None


def _meanings(key: str, tree: Node, keys: LawKeys, names: Names, dotted: bool, declared: set[str]) -> dict[str, Node]:
    section = key.split(".")[1]
    banned, needed, remedy = _RULES.get(section, ((), None, ""))
    meanings = {str(symbol.key): names.meaning(str(symbol.key), section == "pair") for symbol in symbols(tree)}
    if not dotted and "velocity" not in banned:  # `v0` is a velocity to someone who never writes `_dot`
        meanings |= {v: Symbol("velocity", i) for v, i in names.numbered.items() if v in meanings and v not in declared}
    for name, meaning in meanings.items():
        if _kind(meaning) in banned:
            raise InputError(f"{key} cannot hold the {_kind(meaning)} {name}. {remedy}")
        if _kind(meaning) == "constant" and name not in declared and (why := _doubt(name, meanings, keys, names)):
            raise InputError(f"{key} holds the unknown name {name}. {why} If it is a constant, set law.guess.{name}.")
    needs_more = needed is not None and needed not in map(_kind, meanings.values())
    if needs_more and (tree != 0.0 or section != "potential"):  # a potential of 0 says that there is none
        what = "r" if section == "pair" else f"any {needed} of {', '.join(names.positions)}"
        raise InputError(f"{key} does not hold {what}. {remedy}")
    return meanings


def _doubt(name: str, meanings: dict[str, Node], keys: LawKeys, names: Names) -> str | None:
    if name in keys.sensors or name in names.readings:
        coordinates = ", ".join(names.positions + names.states)
        return f"That is a sensor's column, and formulas are in the coordinates {coordinates}."
    if name in FUNCTIONS and name != "step":
        return f"A function needs brackets, as in {name}(x)."
    if re.fullmatch(r"m\d+", name) and keys.kinetic is None and names.bodies:
        return f"Masses count from zero, so the last is m{names.bodies - 1}."
    return names.typo(name, list(meanings.values()))


def _check_values(keys: LawKeys, names: Names, constants: list[str]) -> None:
    choices = list(dict.fromkeys([*constants, *(f"m{body}" for body in range(names.bodies))]))
    for section, values in (("known", keys.known), ("guess", keys.guess)):
        for name, value in values.items():
            if name not in choices:
                raise InputError(f"law.{section}.{name}: the law has no constant {name}. {nearest(name, choices)}")
            if name not in constants and value <= 0:
                raise InputError(f"law.{section}.{name}={value:g} is not allowed: a mass must be greater than 0.")
    if both := [name for name in keys.known if name in keys.guess]:
        raise InputError(f"{both[0]} is in both law.known and law.guess. Leave one of them out.")
