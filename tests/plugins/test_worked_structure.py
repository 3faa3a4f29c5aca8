"""Runs the worked structure of docs/plugins.md as it is written."""

import re
from pathlib import Path

import pytest

from structdyn.core.registry.catalog import catalog
from structdyn.testing import ConformanceError

PAGE = (Path(__file__).parents[2] / "docs/plugins.md").read_text(encoding="utf-8")
CODE = re.search(r"### A worked structure.*?```python\n(.*?)```", PAGE, re.DOTALL)[1]


def test_it_conforms_and_with_the_wrong_sign_it_does_not(site):
    exec(CODE, {"__name__": __name__})
    assert catalog().find("structure", "brake")
    with pytest.raises(ConformanceError, match="declares passive, and without input it gains energy"):
        exec(CODE.replace("- friction * velocity", "+ friction * velocity"), {"__name__": __name__})
