"""The subcommands. Each checks what it can before it imports what is slow."""

from argparse import Namespace
from importlib import metadata

from structdyn.cli.outputs import check_outputs
from structdyn.cli.process import claim_machine
from structdyn.core.config.request import core_settings, for_resuming, grid, single
from structdyn.core.config.schema import BUILT_IN
from structdyn.core.config.tree import Tree
from structdyn.errors import InputError, nearest
from structdyn.io import ahead
from structdyn.report import Painter


def run_command(arguments: Namespace) -> int:
    if arguments.multirun:
        members = grid(arguments.overrides)
        claim_machine()
        from structdyn.running.grid import run_grid

        return run_grid(members)
    tree = single(arguments.overrides)
    settings = core_settings(tree)
    _refuse_unknown_names(tree)
    ahead.begin(settings.data, settings.law)  # now, since importing JAX leaves the other cores idle
    Painter().start()
    claim_machine()
    from structdyn.core.registry.plan import resolve

    resolve(tree, measured=settings.data.path is not None)
    from structdyn.running.session import run

    run(tree)
    return 0


def discover_command(arguments: Namespace) -> None:
    tree = _for_a_search(arguments)
    from structdyn.running.session import discover

    discover(tree)


def derive_command(arguments: Namespace) -> None:
    tree = _for_a_search(arguments)
    from structdyn.running.session import derive

    derive(tree)


def _for_a_search(arguments: Namespace) -> Tree:
    tree = single(arguments.overrides)
    core_settings(tree)
    _refuse_unknown_names(tree)
    Painter().start()
    claim_machine()
    return tree


def resume_command(arguments: Namespace) -> None:
    given = for_resuming(arguments.overrides)
    claim_machine()
    from structdyn.running.session import resume

    resume(arguments.run, given=given)


def predict_command(arguments: Namespace) -> None:
    check_outputs(arguments)
    claim_machine()
    from structdyn.cli.predict import predict

    predict(arguments)


def estimate_command(arguments: Namespace) -> None:
    check_outputs(arguments)
    claim_machine()
    from structdyn.cli.predict import estimate

    estimate(arguments)


def follow_command(arguments: Namespace) -> None:
    claim_machine()
    from structdyn.cli.follow import follow

    follow(arguments.run, arguments.level)


def show_command(arguments: Namespace) -> None:
    from structdyn.cli.show import show

    show(arguments.run, arguments.json)


def export_command(arguments: Namespace) -> None:
    from structdyn.cli.show import export

    export(arguments.run, arguments.out)


def simulate_command(arguments: Namespace) -> None:
    tree = single(arguments.overrides)
    core_settings(tree)
    from structdyn.cli.simulate import simulate

    simulate(tree)


def compare_command(arguments: Namespace) -> None:
    from structdyn.report import compare

    compare(arguments.runs, arguments.out)


def inspect_command(arguments: Namespace) -> None:
    from structdyn.cli.inspect import inspect_file

    inspect_file(arguments.file, core_settings(single(arguments.overrides)).data, arguments.json)


def list_command(arguments: Namespace) -> None:
    from structdyn.cli.listing import show_catalog

    show_catalog(arguments.json)


def _refuse_unknown_names(tree: Tree) -> None:
    """With no plugin installed, the built-in names are all there are, and JAX need not be imported to see so."""
    if len(metadata.entry_points(group="structdyn")) == 1:
        for group, names in BUILT_IN.items():
            name = str(tree.get(group, {}).get("name") or names[0]).rpartition(":")[2]
            if name not in names:
                raise InputError(f"Unknown {group} {name!r}. {nearest(name, names)}")
