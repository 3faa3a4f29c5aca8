"""Parses the command line and turns errors into exit statuses. Nothing heavy is imported here."""

import argparse
import contextlib
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import structdyn
from structdyn.errors import InputError, StructdynError, StructdynNote, StructdynWarning

_EXAMPLES = """examples:
  structdyn run swing.csv
  structdyn run +structure=hamiltonian +coords=pairwise
  structdyn run data.path=carts.csv data.time=t 'data.q=[x1,null]' out=runs/carts
  structdyn predict runs/carts --history carts.csv --until 30 --step 0.05 --out forecast.csv

Overrides are written key=value. `structdyn list` shows the components, options and keys."""
_TAKE_OVERRIDES = ("run", "discover", "derive", "resume", "simulate", "inspect")


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        "structdyn", description=(structdyn.__doc__ or "").partition("\n")[0], epilog=_EXAMPLES, **style
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, usage: str, summary: str) -> argparse.ArgumentParser:
        usage, epilog = f"structdyn {name} {usage}", _EXAMPLES if name == "run" else None
        return commands.add_parser(name, usage=usage, help=summary, description=summary, epilog=epilog, **style)

    run = command("run", "[-m] [FILE ...] [key=value ...]", "train, evaluate and write a run folder")
    run.add_argument("-m", "--multirun", action="store_true", help="run a grid: a=1,2 b=3,4, or a preset's own")
    command("discover", "[FILE ...] [key=value ...]", "as run, and find out how many bodies or states are hidden")
    command("derive", "[FILE ...] [key=value ...]", "as run, and find a short formula for what was learned")
    resume = command("resume", "RUN [distributed.KEY=value ...] [wandb.KEY=value ...]", "continue an interrupted run")
    resume.add_argument("run")
    predict = command(
        "predict",
        "RUN --history FILE (--at FILE | --until T --step DT) [--out FILE.csv] [--plot FILE.png]",
        "forecast from a history",
    )
    predict.add_argument("run", help="a run folder")
    predict.add_argument("--history", required=True, metavar="FILE", help="what was seen so far")
    when = predict.add_mutually_exclusive_group(required=True)
    when.add_argument("--at", metavar="FILE", help="the times to predict, and the inputs if there are any")
    when.add_argument("--until", type=float, metavar="T", help="predict from the history's end up to this time")
    predict.add_argument("--step", type=float, metavar="DT", help="the time between rows, with --until")
    predict.add_argument("--out", metavar="FILE.csv", help="where to write the forecast")
    predict.add_argument("--plot", metavar="FILE.png", help="where to draw it, as PNG, PDF or SVG")
    predict.add_argument(
        "--level",
        type=_level,
        default=0.95,
        help="the share of readings that the interval holds (0.95); `none` gives the seeds' extremes",
    )
    predict.add_argument(
        "--no-noise", dest="noise", action="store_false", help="bound the true motion, and not noisy readings of it"
    )
    estimate = command("estimate", "RUN FILE --out FILE.csv", "give every channel during a recording, hidden ones too")
    follow = command("follow", "RUN", "the same live: answer each CSV row of the standard input, with an alarm")
    for each in (estimate, follow):
        each.add_argument("run", help="a run folder")
        each.add_argument("--level", type=_share, default=0.95, help="the share that the interval holds (0.95)")
    estimate.add_argument("history", metavar="FILE", help="the readings")
    estimate.add_argument("--out", required=True, metavar="FILE.csv", help="where to write the estimate")
    estimate.set_defaults(plot=None, at=None)
    show = command("show", "RUN [--json]", "print a run's equations, constants, modes and doubts")
    export = command("export", "RUN --out FILE", "write the equations for Python, MATLAB or LaTeX")
    export.add_argument("--out", required=True, metavar="FILE", help="its ending chooses the language: .py, .m or .tex")
    for each in (show, export):
        each.add_argument("run", help="a run folder")
    compare = command("compare", "RUN... [--out FOLDER]", "one table and report across runs")
    compare.add_argument("runs", nargs="+", metavar="RUN", help="run folders, or folders that hold them")
    compare.add_argument("--out", metavar="FOLDER", help="by default, a new one under runs/")
    command("simulate", "[key=value ...] out=FILE.csv", "write a system's trajectories as a table")
    inspect = command("inspect", "FILE [--json] [data.KEY=value ...]", "show how a file is read")
    inspect.add_argument("file")
    for each in (show, inspect, command("list", "[--json]", "show components, options and providers")):
        each.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _level(text: str) -> float | None:
    return None if text.lower() in ("none", "null") else _share(text, ", or none")


def _share(text: str, otherwise: str = "") -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is no share. Give a number between 0 and 1, such as 0.95{otherwise}.")


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"{'note' if category is StructdynNote else 'warning'}: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # a Windows code page lacks most signs
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    arguments, words = parser.parse_known_args(argv)
    if arguments.version:
        print(f"structdyn {structdyn.__version__}")
        return 0
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    if words and arguments.command not in _TAKE_OVERRIDES:
        parser.error(f"unrecognized arguments: {' '.join(words)}")
    arguments.overrides = words
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as gracefully as on Ctrl-C
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", StructdynWarning)
            warnings.simplefilter("always", StructdynNote)
            warnings.showwarning = _show_warning
            commands = importlib.import_module("structdyn.cli.commands")
            return getattr(commands, f"{arguments.command}_command")(arguments) or 0
    except StructdynError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        # A W&B agent stops poor runs on purpose, and gives up after a few that exit with an error.
        return 0 if arguments.command == "run" and os.getenv("WANDB_SWEEP_ID") else 1
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
