"""A warning points at the user's line, however deep in the package it arises."""

import numpy as np
import pytest

import gpu_engine as ge
from tests.support import census, colonies

CALLS = {
    "had no count": lambda: ge.model(census=census([[np.nan, 5], [3, 4]])),
    "held there": lambda: ge.simulate(colonies([[10**7]], productivity=5), 2, 5, backend="cpu"),
    "a colony passed": lambda: ge.source_sink(colonies([[10**7]], productivity=5), 2, 5),
    "There is no": lambda: ge.tipping_point(ge.model(), "productivity", (0, 0.1), replicates=32),
}


@pytest.mark.parametrize("message", CALLS)
def test_a_warning_points_at_the_callers_line(message):
    with pytest.warns(Warning, match=message) as caught:
        CALLS[message]()
    places = {(own.filename, own.lineno) for own in caught}
    assert places == {(__file__, CALLS[message].__code__.co_firstlineno)}
