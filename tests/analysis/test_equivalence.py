"""Kernels against the independent reference."""

import functools

import pytest

from gpu_engine.analysis.equivalence import case_model, compare, sample
from gpu_engine.models.registry import DEFINITIONS
from tests.support import on

CASES = [(name, case) for name, model in DEFINITIONS.items() for case in model.equivalence_cases]
QUICK = [("tern", "published"), ("age-structured", "nw-europe")]
# One process computes each reference sample once.
pytestmark = pytest.mark.xdist_group("equivalence")


@functools.cache
def reference(name, case):
    return sample(case_model(DEFINITIONS[name], case), "reference")


def failures(model, backend, name, case, replicates=None, widening=1):
    comparisons = compare(sample(model, backend, replicates), reference(name, case))
    assert len(comparisons) > 12
    return [str(c) for c in comparisons if not c.margin_used <= widening]


@on("cpu", "device")
@pytest.mark.parametrize(
    ("name", "case"),
    [pytest.param(*case, marks=[] if case in QUICK else pytest.mark.slow) for case in CASES],
)
def test_equivalent_to_the_reference(backend, name, case):
    assert failures(case_model(DEFINITIONS[name], case), backend, name, case) == []


@pytest.mark.parametrize("error", [-0.002, 0.002])
@pytest.mark.slow
def test_adult_survival_off_by_two_thousandths_fails(error):
    model = case_model(DEFINITIONS["tern"], "growing")
    wrong = model.replace(adult_survival=model.parameters["adult_survival"] + error)
    found = failures(wrong, "cpu", "tern", "growing", widening=2)
    assert any(failure.startswith("mean of mean_final_total") for failure in found)
    assert any(failure.startswith("distribution of final_total") for failure in found)


@pytest.mark.slow
def test_a_wrong_variance_fails():
    wrong = case_model(DEFINITIONS["tern"], "with errors").replace(common_variance_share=0.1)
    found = failures(wrong, "cpu", "tern", "with errors")
    assert any(failure.startswith("spread of final_total") for failure in found)


def test_too_few_replicates_fail():
    assert failures(case_model(DEFINITIONS["tern"], "published"), "cpu", "tern", "published", 100)
