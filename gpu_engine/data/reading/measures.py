"""Tells the sites of a wide table from other things that were measured in each year."""

import re
from collections.abc import Sequence

from gpu_engine.data.reading.doubts import unclear
from gpu_engine.data.reading.headings import words_of

# No place has one of these in its name.
TELLING = re.compile(
    "effort|ssta?|temp|temperature|rainfall|precip(itation)?|nao|amo|enso|soi|pdo|chla?|"
    "chlorophyll|salinity|observers?|counters|visits|surveys|productivity|survival|anomaly|biomass"
)
# These make a measure only if the name has no other kind of word, unlike `Wind Rock`.
MEASURES = re.compile(
    "days?|hours?|months?|weeks?|doy|wind|rain|snow|ice|cloud|tide|storms|weather|depth|index|"
    "coverage|accuracy|error|stdev|percent|pct|change|trend|growth|lambda|success|chicks|eggs|"
    "fledged|fledglings|predators|sites|colonies"
)
FILLERS = re.compile(
    "mean|avg|average|max|min|annual|yearly|winter|spring|summer|autumn|sea|air|water|surface|"
    "speed|extent|cover|level|n|no|num|number|of|per|survey|surveyed|counted|count|field|breeding|"
    "standard|rate|mm|cm|m|km|km2|c|deg"
)


def is_a_measure(name: str) -> bool:
    words = words_of(name)
    kinds = [bool(MEASURES.fullmatch(word)) for word in words if not FILLERS.fullmatch(word)]
    return any(map(TELLING.fullmatch, words)) or (bool(kinds) and all(kinds))


def require_alike(table: str, headings: Sequence[str]) -> None:
    """Beside `North Holm`, `krill_index` is written as a variable and not as a place."""
    places = [name for name in headings if re.fullmatch(r"[^\Wa-z\d_][^_]* [^_]+", name)]
    for name in headings if places else ():
        if re.fullmatch(r"[a-z]+(_[a-z\d]+)+", name):
            raise unclear(
                f"In {table}, {name!r} is not written like the site {places[0]!r}",
                f"if it is no site give --leave-out {name}, and if it is one, write it as the "
                "others",
                {f"{name} is not a site: leave it out": {"leave_out": [name]}},
            )
