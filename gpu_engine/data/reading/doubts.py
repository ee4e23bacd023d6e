"""A file that could be read in several ways, with the choices that would settle it."""

import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from gpu_engine.core import InputError

Answers = Mapping[str, Mapping[str, Any]]  # arguments of `read_census`, by their words in a menu


class UnclearFileError(InputError):
    """The `remedy` ends the message and names options. A page offers the `answers` instead."""

    remedy: str
    answers: Answers

    @property
    def cause(self) -> str:
        return str(self).removesuffix(f"; {self.remedy}.") + "."


def unclear(cause: str, remedy: str, answers: Answers) -> UnclearFileError:
    error = UnclearFileError(f"{cause}; {remedy}.")
    error.remedy, error.answers = remedy, answers
    return error


def question(cause: str, answers: Answers) -> UnclearFileError:
    """Its remedy names the options of the first answer, which is the likeliest, and of the last."""
    ends = dict.fromkeys([next(iter(answers)), [*answers][-1]])
    offers = (f"{as_options(answers[words])} ({words[0].lower()}{words[1:]})" for words in ends)
    return unclear(cause, f"give {', or '.join(offers)}", answers)


def as_options(answer: Mapping[str, Any]) -> str:
    """As they are typed after a command."""
    options = []
    for name, given in answer.items():
        if name == "columns":
            given = [f"{role}={_with_plus(texts(headings))}" for role, headings in given.items()]
        elif name == "where":
            given = [f"{heading}={x}" for heading, kept in given.items() for x in texts(kept)]
        flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
        options += [f"{flag} {_quoted(value)}" for value in texts(given)]
    return " ".join(options)


def _with_plus(headings: Iterable[str]) -> str:
    """A heading is found without any plus sign of its own."""
    return "+".join(heading.replace("+", " ").strip() for heading in headings)


def _quoted(value: str) -> str:
    if re.search(r'[$`"!\\]', value):  # which a shell would act on even in double quotes
        return shlex.quote(value)
    return value if re.fullmatch(r"[\w=+-]+", value) else f'"{value}"'


def texts(given: object) -> tuple[str, ...]:
    return tuple(map(str, given)) if isinstance(given, list | tuple | set) else (str(given),)


def columns_for(role: str, headings: Iterable[str]) -> Answers:
    return {f"The {role} is under {name}": {"columns": {role: name}} for name in headings}


def each_of(argument: str, words: Mapping[Any, str]) -> Answers:
    return {label: {argument: value} for value, label in words.items()}


ABSENT = each_of("absent", {"missing": "They were not counted", "zero": "They had no birds"})
DECIMAL = each_of("decimal", {".": "A point marks decimals", ",": "A comma marks decimals"})
LAYOUT = each_of(
    "layout",
    {"years-across": "The years run along the top", "years-down": "The years run down the side"},
)
REPEATS = each_of(
    "repeats",
    {
        "max": "They are repeat visits: take the highest",
        "mean": "They are repeat visits: take the mean",
        "sum": "They are parts of a colony: add them up",
        "first": "Take the first",
        "last": "Take the last",
    },
)
_MONTHS = "January February March April May June July August September October November December"
SEASON_START = each_of(
    "season_start", {k: f"A season begins in {x}" for k, x in enumerate(_MONTHS.split(), start=1)}
)
