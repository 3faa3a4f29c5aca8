"""The conformance checks that the built-in components pass, for any component. None of them trains.

@pytest.mark.parametrize("component", provided_by("my-plugin"))
def test_conforms(component):
    check(component)
"""

from structdyn.testing.run import check, provided_by
from structdyn.testing.verdict import ConformanceError

__all__ = ["ConformanceError", "check", "provided_by"]
