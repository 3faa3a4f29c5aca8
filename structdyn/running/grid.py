"""Runs the members of a grid one after another, past any that fail, and compares those that finish."""

import gc
import re
import traceback
from pathlib import Path

import jax

from structdyn.core.config.request import Member, core_settings
from structdyn.core.registry.plan import resolve
from structdyn.errors import InputError, StructdynError
from structdyn.report import compare
from structdyn.running import session
from structdyn.store.folder import check_free, new_directory


def run_grid(members: list[Member]) -> int:
    """The exit status: 0 if all finish, 2 if only bad input stopped any, else 1."""
    refusals = {index: refusal for index, member in enumerate(members) if (refusal := _refusal(member))}
    if len(refusals) == len(members):
        raise refusals[0]
    outs = {member.tree.get("out") for member in members}
    if len(outs) > 1 or any(member.tree.get("distributed") for member in members):
        raise InputError("A grid takes one out, and runs in one process. Leave the other values out.")
    out = core_settings({"out": outs.pop()}).out
    names = [_folder_name(index, member) for index, member in enumerate(members)]
    for name in ["", *names, "comparison"]:
        check_free(out and Path(out, name))
    parent = new_directory(out, "grid")

    finished, failures = [], {}
    for index, (name, member) in enumerate(zip(names, members)):
        session.say(f"\n[{index + 1}/{len(members)}] {name}")
        try:
            session.run(member.tree | {"out": str(parent / name)})
            finished.append(str(parent / name))
        except Exception as error:
            session.say(f"error: {error}" if isinstance(error, StructdynError) else traceback.format_exc())
            failures[name] = error.with_traceback(None)
        jax.clear_caches()  # or every member's data and kernels would stay in memory
        gc.collect()
    if finished:
        compare(finished, str(parent / "comparison"))
    for name, failure in failures.items():
        session.say(f"failed: {name}: {failure}")
    session.say(f"{len(finished)} of {len(members)} runs finished in {parent}")
    return 0 if not failures else 2 if all(isinstance(f, InputError) for f in failures.values()) else 1


def _refusal(member: Member) -> InputError | None:
    try:
        resolve(member.tree, measured=core_settings(member.tree).data.path is not None)
    except InputError as error:
        return error
    return None


def _folder_name(index: int, member: Member) -> str:
    label = "_".join(re.sub(r"[^\w.+-]+", "-", str(value)).strip("-") for value in member.varied.values())
    return f"{index:02}_{label[:80]}".rstrip("_.")
