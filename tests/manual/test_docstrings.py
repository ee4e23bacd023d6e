"""Every public function explains each argument, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import gpu_engine as ge
from tests.clusters import CHECKOUT
from tests.support import needs_fused_multiply_add

PUBLIC = {name: getattr(ge, name) for name in ge.__all__}
FUNCTIONS = {name: own for name, own in PUBLIC.items() if inspect.isfunction(own)}
METHODS = {
    f"{name}.{key}": member
    for name, own in PUBLIC.items()
    if inspect.isclass(own)
    for key, member in vars(own).items()
    if inspect.isfunction(member) and not key.startswith("_")
}
EXAMPLES = {name: own for name, own in (PUBLIC | METHODS).items() if ">>>" in (own.__doc__ or "")}


def described(thing, section):
    found = re.search(rf"(?m)^{section}:\n((    .*\n?)+)", inspect.getdoc(thing))
    return re.findall(r"(?m)^    \**(\w+): \S", found[1]) if found else []


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_each_argument_is_described(name):
    function = (FUNCTIONS | METHODS)[name]
    arguments = [own for own in inspect.signature(function).parameters if own != "self"]
    assert described(function, "Args") == arguments
    assert name in METHODS or name in EXAMPLES


@pytest.mark.parametrize("name", [k for k, own in PUBLIC.items() if dataclasses.is_dataclass(own)])
def test_each_attribute_is_described(name):
    fields = [own.name for own in dataclasses.fields(PUBLIC[name]) if own.name[0] != "_"]
    assert described(PUBLIC[name], "Attributes") == fields


def test_the_reference_has_every_name():
    page = (CHECKOUT / "docs" / "python.md").read_text("utf-8")
    assert sorted(re.findall(r"(?m)^::: gpu_engine\.(\w+)", page)) == ge.__all__


@pytest.mark.slow
@needs_fused_multiply_add
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(in_a_checkout, name):
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name].__doc__, {}, name, None, None)
    outcome = doctest.DocTestRunner().run(example, out=(report := []).append)
    assert outcome.attempted and not outcome.failed, "".join(report)
