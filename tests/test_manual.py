"""The reference names every key, and every option of a recipe."""

import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

from structdyn.core.config.schema import BUILT_IN, Settings
from structdyn.fit.recipes.first_order import Paper
from structdyn.fit.recipes.gauss_newton import Precise

DOCS = Path(__file__).parents[1] / "docs"
PAGES = {"data": "files", "law": "equations", "wandb": "wandb", "distributed": "running"}


def page(name):
    return (DOCS / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("section", fields(Settings), ids=lambda section: section.name)
def test_every_key_is_described(section):
    text, value = page(PAGES.get(section.name, "reference")), getattr(Settings(), section.name)
    text += page("troubleshooting") * (section.name == "data")  # it has the cures
    keys = [key.name for key in fields(value)] if is_dataclass(value) else []
    assert f"`{section.name}" in text
    # A row may list a section's further keys as `.samples`, and `solver.name` is written `solver`.
    assert [key for key in keys if key != "name" and not re.search(rf"({section.name}|`)\.{key}\b", text)] == []


def test_every_component_and_option_of_a_recipe_is_described():
    names = [name for group in BUILT_IN.values() for name in group]
    names += [option.name for recipe in (Precise, Paper) for option in fields(recipe)]
    assert [name for name in names if not re.search(rf"`{name}[`.]", page("reference"))] == []
