"""Scores structdyn on random rigs, against a fit that knows each law's form. It needs the `bench` extra.

    python -m benchmarks.proving --quick
    python -m benchmarks.proving --suite rigs,mishaps --seeds 0:20 --json new.json seeds=2
    python -m benchmarks.proving --against dea9953
    python -m benchmarks.proving --compare old.json new.json

Words of the form key=value go to every run. Tune on seeds below 1,000,000; the others are for published figures.
"""

import argparse
import json
import shutil
from dataclasses import asdict
from pathlib import Path

from . import coverage
from .case import Case, generator_version, load
from .runner import Product, product_at, run_cases
from .scores import HEADER, Score
from .summary import summary

PUBLISHING = 1_000_000  # the first seed that is never tuned on
# How many seeds each suite takes.
FULL = {"rigs": 60, "driven": 12, "bodies": 12, "third_body": 16, "chaos": 4, "mishaps": 54, "laws": 40, "discover": 40}
QUICK = {"rigs": 12, "driven": 0, "bodies": 3, "third_body": 4, "chaos": 1, "mishaps": 15, "laws": 10, "discover": 6}


def seed_list(text: str) -> list[int]:
    """From `0:20`, `3,7` or `0:5,9`."""
    spans = [[int(end) for end in part.split(":", 1)] for part in text.split(",")]
    seeds = [seed for span in spans for seed in (range(*span) if len(span) == 2 else span)]
    if not seeds or not all(0 <= seed < PUBLISHING for seed in seeds):
        raise argparse.ArgumentTypeError(f"give seeds from 0 to {PUBLISHING - 1}; --publish moves them beyond")
    return list(dict.fromkeys(seeds))


def suite_list(text: str) -> list[str]:
    names = list(FULL) if text == "all" else text.split(",")
    if not set(names) <= set(FULL):
        raise argparse.ArgumentTypeError(f"choose from {', '.join(FULL)}, or all")
    return names


def interpreter(text: str) -> Product:
    if not (path := shutil.which(text)):
        raise argparse.ArgumentTypeError(f"{text} is not a program")
    return Product(str(Path(path).absolute()), None)


def parse(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.proving", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("keys", nargs="*", metavar="key=value")
    add("--suite", type=suite_list, default=["rigs"], help=f"{', '.join(FULL)}; several with commas, or all")
    add("--seeds", type=seed_list, help="a:b, or a list with commas")
    add("--publish", action="store_true", help="count the seeds from the start of the publishing range")
    add("--quick", action="store_true", help="a few seeds, for daily use")
    add("--max-rows", type=int, metavar="N", help="skip rigs with more training rows")
    add("--jobs", type=int, default=1, metavar="N", help="worker processes")
    add("--timeout", type=float, default=600, metavar="SECONDS", help="after which a rig has failed")
    add("--python", type=interpreter, default=Product(), metavar="PATH", help="score what this interpreter imports")
    add("--against", metavar="OTHER", help="compare with a commit, an interpreter or a saved .json file")
    add("--compare", nargs="+", type=Path, metavar="FILE", help="run nothing, and summarise saved scores")
    add("--json", type=Path, metavar="FILE", help="save the scores after every rig; a rival's go to FILE.against.json")
    add("--coverage", type=Path, metavar="PNG", help="with --compare, plot stated against achieved coverage")
    add("--write", type=Path, metavar="DIR", help="run nothing, and write each rig's tables and commands")
    add("--list", action="store_true", help="run nothing, and describe the rigs and their oracles")
    add("--verbose", action="store_true", help="show what the product prints")
    options = parser.parse_intermixed_args(words)
    if stray := [word for word in options.keys if "=" not in word]:
        parser.error(f"{stray[0]} is not of the form key=value")
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    return options


def chosen_cases(options: argparse.Namespace) -> list[Case]:
    first, sizes = PUBLISHING * options.publish, QUICK if options.quick else FULL
    cases = [load(suite, first + seed) for suite in options.suite for seed in options.seeds or range(sizes[suite])]
    return [case for case in cases if not options.max_rows or len(case.train) <= options.max_rows]


def read_scores(path: Path) -> list[Score]:
    saved = json.loads(path.read_text())
    if saved["generator"] != generator_version():
        print(f"{path} was made by another version of the generator, so its rigs may differ.")
    return [Score(**{k: v for k, v in s.items() if k not in ("ratio", "width", "misleads")}) for s in saved["scores"]]


def measure(cases: list[Case], product: Product, options: argparse.Namespace, path: Path | None) -> list[Score]:
    print(f"structdyn from {product.source or product.python}\n{HEADER}", flush=True)
    scores = []
    for score in run_cases(cases, product, options.keys, options.jobs, options.timeout, options.verbose):
        print(score.line(), flush=True)
        scores.append(score)
        if path:
            rows = [asdict(s) | {"ratio": s.ratio, "width": s.width, "misleads": s.misleads} for s in scores]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps({"generator": generator_version(), "keys": options.keys, "scores": rows}))
    return scores


def rival_scores(cases: list[Case], options: argparse.Namespace) -> list[Score]:
    if options.against.endswith(".json"):
        return read_scores(Path(options.against))
    rival = interpreter(options.against) if Path(options.against).is_file() else product_at(options.against)
    return measure(cases, rival, options, options.json and options.json.with_suffix(".against.json"))


def main(words: list[str] | None = None) -> None:
    options = parse(words)
    if options.compare:
        print(summary({str(path): read_scores(path) for path in options.compare}))
        if options.coverage:
            coverage.plot([score for path in options.compare for score in read_scores(path)], options.coverage)
        return
    cases = chosen_cases(options)
    if options.write or options.list:
        for case in cases:
            oracle = f"oracle {case.oracle:.2e}, residual {case.oracle_residual:.2f}" if case.oracle else "no noise"
            terms = "".join(f" {term}(z={z:.0f})" for term, z in case.terms.items())
            print(f"{case.suite} {case.seed}: {oracle} | {case.kind}: {case.about} |{terms}")
            if options.write:
                case.write(options.write / f"{case.suite}-{case.seed}")
        return
    results = {options.against: rival_scores(cases, options)} if options.against else {}
    print(summary(results | {"this": measure(cases, options.python, options, options.json)}))


if __name__ == "__main__":
    main()
