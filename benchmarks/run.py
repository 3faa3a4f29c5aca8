"""Runs the benchmarks one after another, and writes `results.json` as it goes. Leave the machine idle.

python benchmarks/run.py [--data FOLDER] [--case FOLDER] [--release-python PYTHON] [PART...]

A part is skipped if what it needs was not given. docs/performance.md describes the parts.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import protocols
from timing import Side

HERE = Path(__file__).parent.absolute()
PARTS = ("lab", "lab_again", "lab_xla", "main", "second_run", "measured", "peer", "pendulum", "case")
PARTS += ("step", "rows", "paper", "variants", "scaling", "accuracy", "startup", "bodies", "errors")
MAIN_JOB = ("+structure=hamiltonian", "+coords=pairwise")
LAB_FILES = ("lab_metres", "lab_millimetres")
# What `peer.py --tune` chose on validation data.
PEER_SETTINGS = {"oscillator": ["--penalty=1e-6"], "silverbox": ["--penalty=1e-6", "--direct"]}
Rows = Iterator[tuple[str, Side, dict]]


def many_bodies(count: int) -> list[str]:
    """Four rows a trajectory, so that no version thins them, and all do the same work."""
    system = ["system=n_body", f"system.bodies={count}", "network=pair"]
    return ["12", *system, "simulation.trajectories=20", "simulation.duration=0.5", "simulation.samples=4"]


class Bench:
    def __init__(self, given: argparse.Namespace) -> None:
        self.given, self.out = given, given.out
        self.ours = self._side("ours", Path(sys.executable))
        self.sides = [self.ours, *([self._side("release", given.release_python)] if given.release_python else [])]

    def lab(self) -> Rows:
        """One lab file cold, another on the cache that it left, and a forecast on the cache of a first forecast."""
        for side in self.sides:
            cache = side.folder / "cache"
            for name in LAB_FILES:
                yield name, side, side.train(name, *self._words(name), cache=cache)
            for name in LAB_FILES:
                t = self._protocol(name).training.t
                when = ("--until", 1.5 * t.iloc[-1], "--step", t[1], "--out", f"{name}_forecast.csv")
                words = ("-m", "structdyn", "predict", name, "--history", self.out / f"{name}.csv", *when)
                yield f"predict {name}", side, side.timed(*words, cache=cache)

    def main(self) -> Rows:
        yield from self._in_turns("main", MAIN_JOB, turns=3)

    def lab_xla(self) -> Rows:
        for name in LAB_FILES:
            words, cache = self._words(name), self.ours.folder / "xla_cache"
            yield f"{name} on xla", self.ours, self.ours.train(f"xla_{name}", *words, "engine=xla", cache=cache)

    def lab_again(self) -> Rows:
        yield from self._in_turns("lab", self._words(LAB_FILES[0]), turns=7)

    def second_run(self) -> Rows:
        (_, *keys), _ = map(self._words, LAB_FILES)
        files = [self.out / f"{name}.csv" for name in LAB_FILES]
        for side in self.sides:
            yield "second run", side, side.timed(HERE / "second_run.py", *files, *keys)

    def measured(self) -> Rows:
        yield from self._trained(("oscillator", "silverbox") if self.given.data else (), self.sides)

    def pendulum(self) -> Rows:
        yield from self._trained(("pendulum",) if self.given.data else (), self.sides)

    def variants(self) -> Rows:
        yield from self._trained(("oscillator_undamped", "pendulum_one_arm") if self.given.data else (), [self.ours])

    def case(self) -> Rows:
        yield from self._trained(("case",) if self.given.case else (), self.sides)

    def rows(self) -> Rows:
        yield from self._trained(("rows_100000", "rows_1000000"), [self.ours])

    def peer(self) -> Rows:
        if self.given.data is None:
            return
        python = self.given.peer_python or self.out / "peer/bin/python"
        if not python.exists():  # jax-sysid would downgrade JAX
            subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
            subprocess.run([python, "-m", "pip", "install", "-q", "jax-sysid==1.1.0", "pandas"], check=True)
        side = self._side("jax-sysid", python)
        for name, setting in PEER_SETTINGS.items():
            yield name, side, side.timed(HERE / "peer.py", name, self.given.data, *setting)

    def step(self) -> Rows:
        """A step reaches into the trainer, so each version is timed by its own script."""
        for side, source in zip(self.sides, (HERE.parent, self.given.release_source)):
            if source:
                yield "step, 30 bodies", side, side.timed(source / "benchmarks/scaling.py", *many_bodies(30))

    def paper(self) -> Rows:
        """One model on one core, on both sides."""
        ours = self.ours
        yield "one seed on one core", ours, ours.train("one_core", *MAIN_JOB, "seeds=1", one_core=True)
        yield "baseline", ours, ours.timed(HERE / "baseline.py", "three_body", one_core=True)
        yield "recipe=paper", ours, ours.timed(HERE / "paper_step.py", "three_body", one_core=True)

    def scaling(self) -> Rows:
        cases = {"default": ["128"], "trajectories x10": ["1280", "simulation.trajectories=1600"]}
        cases |= {"seeds x10": ["128", "seeds=20"], "wider network": ["128", "network.width=31"]}
        cases |= {f"{count} bodies": many_bodies(count) for count in (3, 10)}
        for label, words in cases.items():
            yield f"step, {label}", self.ours, self.ours.timed(HERE / "scaling.py", *words)

    def accuracy(self) -> Rows:
        cases = {"loose": ["recipe.tolerance=2e-5"], "pair": ["network=pair"], "precise": ["recipe=precise"]}
        for label, words in cases.items():
            yield " ".join(words), self.ours, self.ours.train(label, *MAIN_JOB, *words)

    def startup(self) -> Rows:
        for words in (["--help"], ["run", "sedes=2"], ["run", "network.widht=8"]):
            yield " ".join(words), self.ours, self.ours.timed("-m", "structdyn", *words, status=2 * (len(words) - 1))

    def bodies(self) -> Rows:
        words = ("system=n_body", "network=pair", "observe.hidden=[1,3]", "seeds=2")
        yield "five bodies", self.ours, self.ours.train("n_body", *words)
        yield "other numbers of bodies", self.ours, self.ours.timed(HERE / "bodies.py", "n_body")

    def errors(self) -> Rows:
        """Scores the runs that the other parts left. The times of these rows mean nothing."""
        for side in self.sides:
            for name in protocols.BY_NAME:
                if (side.folder / name / "metrics.json").exists():
                    yield f"error of {name}", side, side.timed(HERE / "score.py", name, name, self._folder(name))

    def _in_turns(self, name: str, words: Sequence[str], turns: int) -> Rows:
        """Times scatter, so the sides take turns, and each gives its median. A first turn only fills the caches."""

        def turn(label: str, warm: bool) -> list[dict]:
            cache = f"{name}_cache"
            return [side.train(label, *words, cache=side.folder / cache if warm else None) for side in self.sides]

        turn(f"{name}_first", warm=True)
        for label in ("cold", "warm"):
            rounds = [turn(f"{name}_{label}_{index}", label == "warm") for index in range(turns)]
            for side, rows in zip(self.sides, zip(*rounds)):
                yield f"{name}, {label}", side, sorted(rows, key=lambda row: row["seconds"])[turns // 2]

    def _side(self, name: str, python: Path) -> Side:
        return Side(name, python, self.out / name, self.given.limit)

    def _folder(self, name: str) -> Path:
        return (self.given.case if name == "case" else self.given.data) or self.out

    def _protocol(self, name: str) -> protocols.Protocol:
        return protocols.BY_NAME[name](self._folder(name))

    def _words(self, name: str) -> list[str]:
        """Writes a protocol's training file, and gives the words that train on it."""
        protocol, path = self._protocol(name), self.out / f"{name}.csv"
        if not path.exists():
            protocol.training.to_csv(path, index=False)
        return [f"data.path={path}", *protocol.keys]

    def _trained(self, names: tuple[str, ...], sides: list[Side]) -> Rows:
        for name in names:
            words = self._words(name)
            for side in sides:
                yield name, side, side.train(name, *words)


def _absolute(text: str) -> Path:
    return Path(text).absolute()  # not resolved: a link to an interpreter is what selects its environment


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=_absolute, help="the folder of the measured recordings")
    parser.add_argument("--case", type=_absolute, help="a folder with train.csv, test.csv and case.json")
    parser.add_argument("--out", type=_absolute, default=time.strftime("runs/benchmark_%Y-%m-%d_%H-%M-%S"))
    parser.add_argument("--release-python", type=_absolute, help="an interpreter that has the version to compare with")
    parser.add_argument("--release-source", type=_absolute, help="a checkout of that version, for the part `step`")
    parser.add_argument("--peer-python", type=_absolute, help="an interpreter that already has jax-sysid")
    parser.add_argument("--limit", type=float, default=600, help="the seconds after which a process is given up")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    given.out.mkdir(parents=True, exist_ok=True)
    bench, path = Bench(given), given.out / "results.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    for part in given.parts or PARTS:
        for label, side, row in getattr(bench, part)():
            print(f"{label}, {side.name}: {json.dumps(row)}", flush=True)
            results.setdefault(label, {})[side.name] = row
            path.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
