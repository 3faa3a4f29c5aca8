"""The packages in plugins/ keep to the public interface. Their own tests run once they are installed."""

import ast
from pathlib import Path

import pytest

import structdyn.plugin

ROOT = Path(__file__).parents[2]
PUBLIC = {"structdyn", "structdyn.plugin", "structdyn.testing"}


@pytest.mark.parametrize("package", sorted(ROOT.glob("plugins/*/pyproject.toml")), ids=lambda path: path.parent.name)
def test_only_public_modules_are_imported(package):
    imported = set()
    for source in package.parent.glob("[!.]*/*.py"):
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
    assert "structdyn.plugin" in imported
    assert {name for name in imported if name.partition(".")[0] == "structdyn"} <= PUBLIC


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs/plugins.md").read_text(encoding="utf-8")
    assert [name for name in structdyn.plugin.__all__ if f"`{name}" not in reference] == []
