"""What a user can say about how to read a table, and the usual names of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from gpu_engine.core import InputError, require_known
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.numbers import NOT_MEASURED
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.table import Table, listing, places_named, usual_names
from gpu_engine.data.reading.years import YEAR_NAMES

USUAL = {
    "site": usual_names(
        "site colony colonysite sitename colonyname; location locality island name station "
        "kolonie colonie colonia lokalitet; siteid colonyid sitecode colonycode; id"
    ),
    "year": YEAR_NAMES,
    "count": usual_names(
        "pairs breedingpairs npairs numberofpairs noofpairs nopairs; "
        "count counts nests nestcount aon aot aob aos; n number abundance total size value"
    ),
    "latitude": usual_names("latitude lat decimallatitude latdd latituden latitudes latn"),
    "longitude": usual_names(
        "longitude lon long lng decimallongitude londd longdd longitudee longitudew lonw longw"
    ),
    "persistent": usual_names("persistent"),
}
SPECIES = usual_names("species commonname speciescode speciesname spp sp taxon scientificname")
ALLOWED = {
    "layout": ("long", "years-across", "years-down"),
    "repeats": ("sum", "max", "mean", "first", "last"),
    "absent": ("zero", "missing"),
    "decimal": (".", ","),
}
KEY_JOINER = " / "


def texts(given: object) -> tuple[str, ...]:
    return tuple(map(str, given)) if isinstance(given, list | tuple | set) else (str(given),)


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_census`, which describes them."""

    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    where: Mapping[str, object] = field(default_factory=dict)
    layout: str | None = None
    repeats: str | None = None
    absent: str | None = None
    missing: Sequence[object] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name, example in (("columns", "{'site': 'Colony'}"), ("where", "{'species': 'ROST'}")):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must be a dict, such as {example}.")
        for role, headings in self.columns.items():
            require_known("kind of column", role, USUAL)
            if len(texts(headings)) != 1 and (role != "site" or not headings):
                raise InputError(f"Name one column for {role}; only the site can take several.")
        for name, allowed in ALLOWED.items():
            if getattr(self, name) is not None:
                require_known(f"choice of {name}", getattr(self, name), allowed)

    @cached_property
    def _markers(self) -> set[str]:
        return set(map(site_key, texts(self.missing)))

    def is_missing(self, cell: str) -> bool:
        return bool(NOT_MEASURED.fullmatch(cell)) or site_key(cell) in self._markers

    def has(self, header: list[str], role: str) -> bool:
        """Whether a row that may be the header names such a column."""
        named = Table("", header, [], [], None)
        return bool(places_named(header, USUAL[role])) or any(
            named.has(heading) for heading in texts(self.columns.get(role, ()))
        )

    def column(self, table: Table, role: str) -> int | None:
        if role in self.columns:
            return table.named(texts(self.columns[role])[0])
        return table.column(role, USUAL[role], f"choose with --column {role}=HEADING")

    def site_columns(self, table: Table) -> list[int]:
        if "site" in self.columns:
            return [table.named(heading) for heading in texts(self.columns["site"])]
        place = self.column(table, "site")
        return [] if place is None else [place]

    def found_in(self, table: Table) -> "Choices":
        """For a second table, which may head its columns differently."""
        columns = {k: v for k, v in self.columns.items() if all(map(table.has, texts(v)))}
        where = {k: v for k, v in self.where.items() if table.has(k)}
        return replace(self, columns=columns, where=where)

    def filter(self, table: Table, rows: list[Row]) -> list[Row]:
        for heading, wanted in self.where.items():
            place = table.named(heading)
            present = {site_key(row[place]): row[place] for row in rows}
            for value in (value for value in texts(wanted) if site_key(value) not in present):
                raise InputError(
                    f"No row of {table.name} has {heading} {value!r}; choose from "
                    f"{listing(sorted(present.values()), 30)}."
                )
            keys = set(map(site_key, texts(wanted)))
            rows = [row for row in rows if site_key(row[place]) in keys]
        return rows

    def require_one_species(self, table: Table, rows: list[Row]) -> None:
        settled = {*map(table.named, self.where), *self.site_columns(table)}
        places = places_named(table.header, SPECIES)
        for place in places[:1] if settled.isdisjoint(places) else []:
            species = sorted(
                {site_key(row[place]): row[place] for row in rows if row[place]}.values()
            )
            if len(species) > 1:
                raise InputError(
                    f"{table.name} has {len(species)} species ({listing(species, 30)}); choose "
                    f'with --where "{table.header[place]}={species[0]}".'
                )
