"""`structdyn list`."""

import dataclasses
import json
import sys
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from structdyn.core.config.options import dotted_keys, plain
from structdyn.core.config.schema import REGISTRIES, Settings
from structdyn.core.registry.catalog import Entry, catalog


def show_catalog(as_json: bool) -> None:
    groups = {group: [_describe(entry) for entry in catalog().group(group)] for group in REGISTRIES}
    broken = catalog().broken
    if as_json:
        if broken:  # shaped like a group, so that a reader of the groups needs no special case
            groups["broken"] = [
                {"name": b.provider, "summary": b.reason, "provider": b.provider, "version": b.version} for b in broken
            ]
        print(json.dumps(groups, indent=1, default=str))
        return
    console = Console(width=None if sys.stdout.isatty() else 160)
    for group, members in groups.items():
        table = Table(group, "summary", "options", "provider", box=None, pad_edge=False)
        for member in members:
            options = " ".join(f"{key}={_word(value)}" for key, value in member["options"].items())
            cells = (member["name"], member["summary"], options, f"{member['provider']} {member['version']}")
            table.add_row(*map(Text, cells))
        table.columns[0].no_wrap = table.columns[3].no_wrap = True
        console.print(table, "")
    console.print(Text("other keys\n", "bold") + Text(" ".join(dotted_keys(Settings)), "not bold"))
    for plugin in broken:
        console.print(
            Text(f"\nThe plugin {plugin.provider} {plugin.version} did not load: {plugin.reason}"), soft_wrap=True
        )


def _describe(entry: Entry) -> dict[str, Any]:
    options = {}
    for option in dataclasses.fields(entry.component):  # type: ignore[arg-type]
        default = option.default if option.default_factory is dataclasses.MISSING else option.default_factory()
        options[option.name] = "???" if default is dataclasses.MISSING else plain(default)
    names = {"name": entry.component.name, "summary": entry.summary, "provider": entry.provider}
    return names | {"version": entry.version, "options": options}


def _word(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), default=str)
