"""Takes each heuristic out in turn, on the rigs of the proving ground where it acts. It needs the `bench` extra.

    python -m benchmarks.ablation [--most 6] [--only WORDS] [--json FILE]

It prints the rows of the table in docs/architecture.md. Ratios are without the heuristic over with it.
"""

import argparse
import json
import statistics
from dataclasses import asdict
from pathlib import Path

from .heuristics import HEURISTICS
from .proving.case import load
from .proving.runner import Product, replies, task_of
from .proving.scores import Score, judge

POOL = {"rigs": range(20), "mishaps": range(24), "laws": range(10), "bodies": range(3), "chaos": range(1)}
POOL |= {"third_body": range(2)}
JOBS, TIMEOUT = 2, 90.0
EXACT, HOPELESS = 1e-6, 10.0  # errors beyond these count alike


def row(name: str, acts: int, pairs: list[tuple[Score, Score]]) -> str:
    if not pairs:
        return f"| {name} | 0 | | | | |"
    ratios = [_error(without) / _error(whole) for whole, without in pairs]
    seconds = sum(without.seconds for _, without in pairs) / sum(whole.seconds for whole, _ in pairs)
    figures = [statistics.geometric_mean(ratios), max(ratios), seconds]
    return f"| {name} | {acts} | {len(pairs)} | " + " | ".join(f"{figure:.3g}" for figure in figures) + " |"


def _error(score: Score) -> float:
    return min(max(score.nrmse, EXACT), HOPELESS)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("--most", type=int, default=6, help="rigs for each heuristic, from all over those it acts on")
    parser.add_argument("--only", default="", help="take out only the heuristics with these words in their names")
    parser.add_argument("--json", type=Path, metavar="FILE", help="save every pair of scores")
    options = parser.parse_args()
    cases = [load(suite, seed) for suite, seeds in POOL.items() for seed in seeds]
    tasks = [task_of(case, ["seeds=1"]) for case in cases]
    whole = dict(replies([task | {"without": []} for task in tasks], Product(), JOBS, TIMEOUT))
    if failures := {reply["failure"] for reply in whole.values() if reply.get("failure")}:
        parser.exit(1, f"Rigs fail with every heuristic in place. Does each stand-in still fit? {failures}\n")
    acts = {name: [i for i in sorted(whole) if name in whole[i].get("acted", ())] for name in HEURISTICS}
    trials = [
        (name, rigs[place * len(rigs) // count])
        for name, rigs in acts.items()
        if options.only in name
        for count in [min(len(rigs), options.most)]
        for place in range(count)
    ]
    pairs: dict[str, list[tuple[Score, Score]]] = {name: [] for name in HEURISTICS if options.only in name}
    for index, reply in replies([tasks[i] | {"without": [name]} for name, i in trials], Product(), JOBS, TIMEOUT):
        name, rig = trials[index]
        pairs[name].append((judge(cases[rig], whole[rig]), judge(cases[rig], reply)))
        if options.json:
            options.json.write_text(json.dumps(pairs, default=asdict))
    print(f"| heuristic | acts on, of {len(cases)} | tried on | error | worst | time |\n|---|--:|--:|--:|--:|--:|")
    print(*(row(name, len(acts[name]), own) for name, own in pairs.items()), sep="\n")


if __name__ == "__main__":
    main()
