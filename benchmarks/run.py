"""Runs the benchmarks one after another, and writes `results.json` and a plot. Leave the machine idle.

python benchmarks/run.py [--data FOLDER] [--out FOLDER] [PART...]

`--data` holds the measured recordings; without it, the parts that need them are skipped.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import protocols

import structdyn

HERE = Path(__file__).parent.absolute()
PUBLISHED = {"two_mass": 6.32e-4, "spring_triangle": 3.16e-4, "three_body": 2.75e-4}
Rows = Iterator[tuple[str, dict]]


class Bench:
    def __init__(self, out: Path, data: Path | None, peer: Path | None) -> None:
        self.out, self.data, self.peer_python = out, data, peer

    def timed(self, *words: object, status: int = 0, cache: str | None = None, **environment: str) -> dict:
        """A whole process's seconds, peak memory and last line. Without `cache`, nothing is compiled ahead."""
        with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as output:
            began, variables = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": cache or empty} | environment
            process = subprocess.Popen(list(map(str, words)), stdout=output, stderr=output, env=variables)
            _, code, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            output.seek(0)
            lines = output.read().splitlines()
        if os.waitstatus_to_exitcode(code) != status:
            raise RuntimeError("\n".join([" ".join(map(str, words)), *lines[-20:]]))
        printed = next((json.loads(line) for line in reversed(lines) if line.startswith('{"')), {})
        return {"seconds": seconds, "peak MB": usage.ru_maxrss / 1024} | printed

    def script(self, name: str, *words: object, **environment: str) -> dict:
        return self.timed(sys.executable, HERE / f"{name}.py", *words, **environment)

    def train(self, label: str, *words: str, cache: str | None = None) -> dict:
        run = self.out / "runs" / label
        cost = self.timed(sys.executable, "-m", "structdyn", "run", *words, f"out={run}", cache=cache)
        metrics = json.loads((run / "metrics.json").read_text())
        error = {"MSE at 20": float(metrics["test"]["mse"]["20"]["all"])} if "test" in metrics else {}
        return cost | error | metrics["seconds"] | {"network used": [s["uses_network"] for s in metrics["seeds"]]}

    def speed(self) -> Rows:
        for system, published in PUBLISHED.items():
            baseline = self.script("baseline", system)
            with tempfile.TemporaryDirectory() as cache:
                words = (f"+experiment={system}", "seeds=2")
                cold, warm = (self.train(f"{system}_{state}", *words, cache=cache) for state in ("cold", "warm"))
            ratios = {k: baseline["extrapolated"] / (run["seconds"] / 2) for k, run in (("cold", cold), ("warm", warm))}
            ratios["paper step"] = baseline["step"] / self.script("paper_step", system)["step"]
            yield system, {"baseline": baseline, "cold": cold, "warm": warm, "published": published, "speed-up": ratios}

    def accuracy(self) -> Rows:
        yield "default", self.train("default")
        for tolerance in ("2e-3", "2e-5", "2e-9"):
            yield f"mlp {tolerance}", self.train(f"tolerance_{tolerance}", "seeds=2", f"recipe.tolerance={tolerance}")
        for network in ("mlp", "pair"):
            yield f"{network} precise", self.train(f"precise_{network}", "recipe=precise", f"network={network}")

    def startup(self) -> Rows:
        for words in (["--help"], ["run", "sedes=2"], ["run", "structure=hamiltonain"], ["run", "network.widht=8"]):
            tries = [self.timed(sys.executable, "-m", "structdyn", *words, status=2 * (len(words) - 1)) for _ in "abc"]
            yield " ".join(words), min(tries, key=lambda cost: cost["seconds"])

    def scaling(self) -> Rows:
        many = "simulation.trajectories=1600"
        cases = {"default": [128], "trajectories x10": [1280, many], "seeds x10": [128, "seeds=20"]}
        cases |= {"weights x3": [128, "network.width=31"], "weights x10": [128, "network.width=57"]}
        for bodies in (3, 10, 30):
            words = ["system=n_body", f"system.bodies={bodies}", "network=pair", "simulation.trajectories=20"]
            cases[f"{bodies} bodies"] = [12, *words, "simulation.duration=0.5"]
        for label, words in cases.items():
            yield label, self.script("scaling", *words)
        for devices in ("1", "20"):
            yield f"{devices} devices", self.script("scaling", 128, JAX_NUM_CPU_DEVICES=devices)

    def bodies(self) -> Rows:
        yield "training", self.train("n_body", "system=n_body", "network=pair", "observe.hidden=[1,3]", "seeds=2")
        yield "rollouts", self.script("bodies", self.out / "runs/n_body")

    def measured(self) -> Rows:
        if self.data is None:
            return
        friction = "structure=port_hamiltonian"
        cases = {
            "oscillator_undamped": (protocols.oscillator(self.data), "structure=hamiltonian"),
            "oscillator": (protocols.oscillator(self.data), friction),
            "silverbox": (protocols.silverbox(self.data), friction),
            "pendulum": (protocols.pendulum(self.data), friction),
            "pendulum_one_arm": (protocols.pendulum(self.data, arms=1), friction),
        }
        for label, (protocol, structure) in cases.items():
            protocol.training.to_csv(path := self.out / f"{label}.csv", index=False)
            cost = self.train(label, f"data.path={path}", *protocol.keys, structure)
            with warnings.catch_warnings(action="ignore", category=structdyn.StructdynWarning):
                yield label, cost | protocol.score(structdyn.load(self.out / "runs" / label).forecast)

    def peer(self) -> Rows:
        if self.data is None:
            return
        python = self.peer_python or self.out / "peer/bin/python"
        if not python.exists():  # jax-sysid would downgrade JAX
            subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
            subprocess.run([python, "-m", "pip", "install", "-q", "jax-sysid==1.1.0", "pandas"], check=True)
        for name in ("oscillator", "silverbox"):
            yield name, self.timed(python, HERE / "peer.py", name, self.data)


def plot(results: dict, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="seconds a seed, whole command", title="three_body")
    speed, runs = results["speed"]["three_body"], results["accuracy"]
    for network, extra in (("mlp", [speed["cold"]]), ("pair", [])):
        own = [run for label, run in runs.items() if label.startswith(network)] + extra
        own.sort(key=lambda run: -run["MSE at 20"])
        axes.plot([r["seconds"] / 2 for r in own], [r["MSE at 20"] for r in own], "o-", label=f"network={network}")
    label = "published error, at the baseline's extrapolated time"
    axes.plot(speed["baseline"]["extrapolated"], speed["published"], "ks", label=label)
    axes.set_ylabel("median MSE at t = 20")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parts = ("speed", "accuracy", "startup", "scaling", "bodies", "measured", "peer")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("runs", time.strftime("benchmark_%Y-%m-%d_%H-%M-%S")))
    parser.add_argument("--peer-python", type=Path, help="an interpreter that already has jax-sysid")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    bench, path = Bench(arguments.out.absolute(), arguments.data, arguments.peer_python), arguments.out / "results.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    for part in arguments.parts or parts:
        for label, row in getattr(bench, part)():
            print(f"{part}: {label}: {json.dumps(row)}", flush=True)
            results.setdefault(part, {})[label] = row
            path.write_text(json.dumps(results, indent=1))
    if {"speed", "accuracy"} <= results.keys():
        plot(results, arguments.out / "error-against-time.png")


if __name__ == "__main__":
    main()
