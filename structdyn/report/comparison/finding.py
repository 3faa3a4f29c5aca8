"""Finds the runs that the user named."""

from pathlib import Path

from structdyn.core.files import user_path
from structdyn.errors import InputError, warn
from structdyn.report.results import Results
from structdyn.store.folder import RunFolder

_DEEPEST = 3


def find_runs(names: list[str]) -> tuple[list[Results], list[Path]]:
    """The finished runs, each once, and the unfinished ones that were passed over inside a folder.

    A grid leaves a failed member unfinished for good, and that must not keep the others from being compared.
    """
    finished: dict[Path, Path] = {}
    unfinished: list[Path] = []
    for path in map(user_path, names):
        inside = _runs_in(path, _DEEPEST)
        if not inside and len(names) > 1 and (path / "table.tex").is_file():
            continue  # an earlier comparison, which `grid/*` takes in
        done = [run for run in inside if RunFolder(run).manifest().get("finished")]
        if not done:
            RunFolder(inside[0] if inside else path).check_finished()
        finished |= {run.resolve(): run for run in done}
        unfinished += [run for run in inside if run not in done]
    if not finished:
        raise InputError("There is no run to compare. Give folders that `structdyn run` wrote.")
    for run in unfinished:
        warn(f"{run} did not finish, and is left out.")
    return [Results.read(run) for run in finished.values()], unfinished


def _runs_in(path: Path, depth: int) -> list[Path]:
    try:
        if (path / "run.json").is_file():
            return [path]
        children = sorted(path.iterdir()) if depth and path.is_dir() else []
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name the run folders themselves.") from None
    return [run for child in children if not child.name.startswith(".") for run in _runs_in(child, depth - 1)]
