"""Claims, describes and opens a run folder."""

import contextlib
import glob
import itertools
import os
import platform
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import yaml

from structdyn.core import ledger
from structdyn.core.config.presets import read_yaml
from structdyn.core.config.schema import SIMULATED_ONLY, Wandb
from structdyn.core.config.tree import Tree, from_dotted
from structdyn.core.files import read_json, user_path, write_json, write_text
from structdyn.core.registry.catalog import ABSENT, LOCAL, catalog
from structdyn.core.registry.plan import Plan, resolve
from structdyn.errors import InputError, remark
from structdyn.model.blueprint import Blueprint, Form
from structdyn.store import upgrades

FORMAT = 3
_OWN_NAMES = (
    *("config.yaml", "model.json", "errors.npz", "metrics.json", "evaluation.npz"),
    *("report.html", "checkpoints", "figures", "discovery.npz", "derived"),
)
_LIBRARIES = ("structdyn", "jax", "jaxlib", "flax", "diffrax", "optax", "orbax-checkpoint", "numpy", "scipy")


def check_free(out: str | Path | None) -> None:
    if out is None:
        return
    path = user_path(out)
    blocker = next(part for part in (path.absolute(), *path.absolute().parents) if os.path.exists(part))
    if not blocker.is_dir():
        raise InputError(f"out={out} cannot be a folder, since {blocker} is a file. Choose another out.")
    # Alone, a run.json is left by a run that died before it could say what it was.
    if os.path.exists(path / "run.json") and os.path.exists(path / "config.yaml"):
        raise InputError(
            f"out={out} already holds a run. Choose another out, or continue it with `structdyn resume {out}`."
        )
    if taken := [name for name in _OWN_NAMES if os.path.exists(path / name)]:
        raise InputError(f"out={out} already holds {taken[0]}, which a run would overwrite. Choose another out.")


def new_directory(out: str | None, label: str) -> Path:
    """`out`, or a new folder under `runs/` that no other process can also have got."""
    stem = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{label}"
    path, count = user_path(out) if out else Path("runs", stem), 1
    while True:
        try:
            path.mkdir(parents=True, exist_ok=bool(out))
            return path
        except OSError as error:
            if out or not os.path.isdir(path):
                raise InputError(f"Cannot make the folder {path}: {error.strerror}. Set another out.") from None
            count += 1
            path = path.with_name(f"{stem}_{count}")


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other processes out. The system drops the lock if this one is killed."""
        lock = filelock.FileLock(self.path / ".lock")
        try:
            if (self.path / ".lock").is_symlink():
                (self.path / ".lock").unlink()
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(f"Another process is writing {self.path}. Wait for it, or set another out.") from None
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}. Use another folder.") from None
        try:
            yield
        finally:
            lock.release()

    def create(self, plan: Plan, data: dict[str, Any], terms: Sequence[str] = ()) -> None:
        """`terms` are the model's candidates, each as provider:name."""
        check_free(self.path)
        providers = {group: {"name": e.provider, "version": e.version} for group, e in plan.entries.items()}
        versions = {name: metadata.version(name) for name in _LIBRARIES} | {"python": platform.python_version()}
        manifest = {"format": FORMAT, "form": Form(), "finished": False, "versions": versions, "providers": providers}
        entries = {name: catalog().find("term", name) for name in terms}
        offered = {name: {"name": e.provider, "version": e.version, "needed": True} for name, e in entries.items()}
        write_json(self.path / "run.json", manifest | {"terms": offered, "data": data})
        write_text(self.path / "config.yaml", yaml.safe_dump(plan.tree(), sort_keys=False, allow_unicode=True))
        patterns = plan.settings.data.path or []
        for pattern in patterns if isinstance(patterns, list) else [patterns]:
            for file in glob.glob(pattern):
                ledger.forget(Path(file))  # a forecast that has become a run's data is no longer ours to replace
        if plan.settings.wandb != Wandb():
            ledger.enter(self.path / "config.yaml")

    def cut_links(self) -> None:
        """Before writing in a folder that may be a stranger's: no link may lead that writing out of it."""
        inside = self.path.resolve()

        def leads_out(path: Path) -> bool:
            return path.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(inside)

        if leads_out(self.path / "checkpoints"):
            raise InputError(
                f"{self.path / 'checkpoints'} is a link to a place outside the run, where resuming would write and "
                "delete. Put a copy of that folder in the link's place."
            )
        for top in (self.path / "figures", self.path / "wandb", self.path / ".wandb"):
            below = () if leads_out(top) else os.walk(top)
            for path in [top, *(Path(folder, name) for folder, *names in below for name in itertools.chain(*names))]:
                if leads_out(path):
                    remark(f"Removed the link {path}, which leads out of the run. What it led to is untouched.")
                    path.unlink()

    def mark_finished(self, kept_terms: Collection[str] | None = None) -> None:
        """`kept_terms` are the bare names of those that any seed has. The run opens without the others."""
        manifest = self.manifest()
        manifest.update(format=FORMAT, finished=True, form=self.form())
        for name, provider in manifest.get("terms", {}).items():
            provider["needed"] = kept_terms is None or name.rpartition(":")[2] in kept_terms
        write_json(self.path / "run.json", manifest)

    def form(self) -> Form:
        manifest = self.manifest()
        return upgrades.form_of(manifest, first_unless_said=manifest["format"] == 1)

    def terms(self) -> tuple[str, ...]:
        """The candidates that the run began with. Raises if one is no longer installed."""
        offered = self.manifest().get("terms", {})
        for name, provider in offered.items():
            if not _installed("term", name):
                raise InputError(f"{self.path} was begun with the term {name}. {_how_to_get(provider)}")
        return tuple(offered)

    def with_installed_terms(self, blueprint: Blueprint) -> Blueprint:
        """`blueprint` with each term marked that is no longer installed. Raises if the model needs one."""
        offered, terms = self.manifest().get("terms", {}), []
        for name in blueprint.terms:
            bare = name.rpartition(":")[2]
            if name not in offered or _installed("term", name):
                terms.append(name)
            elif offered[name]["needed"]:
                raise InputError(f"{self.path} uses the term {bare}. {_how_to_get(offered[name])}")
            elif f"term.{bare}.size" in blueprint.constants:  # or else it was given no weights
                terms.append(f"{ABSENT}:{bare}")
        return replace(blueprint, terms=tuple(terms))

    def manifest(self) -> dict[str, Any]:
        if not os.path.isfile(self.path / "run.json"):
            cause = "it has no run.json" if os.path.exists(self.path) else "there is no such folder"
            raise InputError(f"{self.path} is not a run: {cause}. Give a folder that `structdyn run` wrote.")
        manifest = read_json(self.path / "run.json")
        found = manifest.get("format")
        if found not in range(1, FORMAT + 1):
            writer = manifest.get("versions", {}).get("structdyn", "of an unknown version")
            raise InputError(
                f"{self.path} has run format {found}, written by structdyn {writer}; this version reads "
                f"formats up to {FORMAT}. Upgrade to a newer structdyn to open it."
            )
        return manifest

    def check_finished(self) -> None:
        if not self.manifest()["finished"]:
            raise InputError(
                f"{self.path} was interrupted, or failed. `structdyn resume {self.path}` finishes it or says why not."
            )

    def tree(self) -> Tree:
        return from_dotted(read_yaml(self.path / "config.yaml"))

    def plan(self, with_system: bool) -> Plan:
        """The run's plan, from the very providers that it was trained with."""
        providers, tree = self.manifest()["providers"], self.tree()
        if not with_system:  # a trained model needs neither its data's source nor its trainer
            for key in (*SIMULATED_ONLY, "recipe"):
                tree.pop(key, None)
        if "system" in tree:  # they are unused, and were written with the defaults of their day
            tree.pop("data", None)
        for group in providers.keys() & tree.keys():
            provider, name = providers[group], str(tree[group]["name"]).rpartition(":")[2]
            tree[group]["name"] = f"{provider['name']}:{name}"
            if not _installed(group, tree[group]["name"]):
                raise InputError(f"{self.path} uses {group}={name}. {_how_to_get(provider)}")
        return resolve(tree, measured="system" not in tree)


def _installed(group: str, name: str) -> bool:
    try:
        catalog().find(group, name)
    except InputError:
        return False
    return True


def _how_to_get(provider: dict[str, str]) -> str:
    name = provider["name"]
    if name == LOCAL:
        return "It was registered by hand: call structdyn.register on its class before opening the run."
    failure = "".join(f" It is installed but did not load: {b.reason}" for b in catalog().broken if b.provider == name)
    return f"It comes from the package {name} {provider['version']}: pip install {name}.{failure}"
