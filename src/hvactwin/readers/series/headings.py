"""Parses a column heading into its quantity, role (forecast or actual), unit, forecast horizon and place."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from hvactwin.readers.tabular.table import words

ROLES = ("forecast", "actual")
MW_PER_UNIT = {"mw": 1.0, "kw": 1e-3, "gw": 1e3, "w": 1e-6}
POWER_UNITS = {*MW_PER_UNIT, "mwh", "kwh", "gwh", "wh"}
OTHER_UNITS = {"pu", "pct", "percent", "mvar"}


def _each(meanings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, spellings in meanings.items() for word in spellings.split()}


_ROLE = _each(
    {
        "forecast": "forecast forecasts forecasted fcst predicted prediction prognose prevision prevista mtlf",
        "actual": "actual actuals measured metered observed realised realized outturn realtime",
    }
)
# These are names of places too, so they give a role only where nothing else is said.
_SHORT_ROLE = _each({"forecast": "dayahead da dam fc", "actual": "rt real"})
_QUANTITY = _each(
    {
        "load": "load loads demand consumption verbrauch netzlast consommation demanda",
        "wind": "wind windpower eolien eolica",
        "solar": "solar pv photovoltaic photovoltaik solaire",
        "rooftop": "rooftop rtpv",
        "hydro": "hydro hydropower wasserkraft hydraulique",
        "other": "thermal nuclear gas coal oil lignite biomass geothermal fossil storage battery batteries "
        "interchange import imports export exports price lmp temperature temp speed direction capacity error "
        "curtailment curtailed reserve irradiance",
    }
)
# Numbers that count or name something, unless the heading also says that they are power.
_NO_MEASURE = re.compile(
    "id|ptid|code|index|unnamed|latitude|longitude|lat|lon|flag|version|lead|horizon|year|month|day|week|weekday|hour|"
    "minute|period|interval|pos|group|number"
)
_FILLER = {"power", "generation", "value", "values", "electricity", "output", "production", "in", "of", "aggregated"}
_HORIZON = re.compile(
    r"(day|hour|week)ahead|da|dam|ahead|intraday|current|recent|latest|persistence|\d+(h|d|da|min|am|pm)|[hdtj]\d+|"
    r"[pq]\d\d|low|high|lower|upper|min|max|mean|median|most|ha|wa|short|long|term|updated"
)
_GLUED = re.compile(r"(demand|forecast(?:s|ed)?|actuals?|total)")


@lru_cache(maxsize=65536)
def terms(heading: str) -> tuple[str, ...]:
    """A heading's words without accents. ``HourEnding`` and ``TOTALDEMAND`` are two each, and ``Day-ahead`` is one."""
    text = re.sub(r"k(?=Wh?(?![a-z]))", "K", heading[:200])
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    text = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    text = _GLUED.sub(r" \1 ", " ".join(words(text)))
    text = re.sub(r"\b(day|hour|week) +ahead\b|\b(real) time\b", lambda found: found[0].replace(" ", ""), text)
    text = re.sub(r"\b([mkg])(?:ega|ilo|iga)watts? ?(h)?(?:ours?)?\b", r"\1w\2", text)
    return tuple(re.sub(r"\b([mkg]w)h per h\b", r"\1", text).split())


@dataclass(frozen=True)
class Heading:
    """The parsed heading of a column of power, or a parsed row label."""

    text: str
    quantities: frozenset[str]
    role: str | None
    unit: str | None
    horizon: tuple[str, ...]
    rest: tuple[str, ...]  # what is left, which names the plant or the zone

    @property
    def is_day_ahead(self) -> bool:
        return self.horizon in (("dayahead",), ("da",), ("dam",))

    @property
    def name(self) -> str:
        """What scenario keys call its plant or zone: ``north`` for ``north_forecast_mw``."""
        parts = [part for word in words(self.text) for part in re.split(r"(?<=^forecast)|(?<=^actual)(?!s)", word)]
        parts = [part for part in parts if part]
        kept = [part for part in parts if part not in _ROLE]
        kept = kept[:-1] if kept and kept[-1] in {*POWER_UNITS, *OTHER_UNITS} else kept
        return self.text if kept == parts else "_".join(kept)


def parse_headings(texts: list[str]) -> list[Heading]:
    """Parse one table's headings. A word like ``DA`` that also heads an actual is a place name, and not a horizon."""
    headings = [parse_heading(text) for text in texts]
    places = {one.rest for one in headings if one.role == "actual"}
    return [replace(one, horizon=()) if one.rest in places else one for one in headings]


@lru_cache(maxsize=65536)
def parse_heading(text: str) -> Heading:
    parts = list(terms(text))
    units = [part for part in parts if part in {*POWER_UNITS, *OTHER_UNITS} and (part != "w" or part == parts[-1])]
    unit = units[-1] if units else "pct" if "%" in text else None
    quantities = {_QUANTITY[part] for part in parts if part in _QUANTITY}
    role = next((_ROLE[part] for part in reversed(parts) if part in _ROLE), None)
    rest = [part for part in parts if part not in {*_ROLE, *_QUANTITY, *_FILLER, unit}]
    if role is None and "dayahead" in rest:
        role = "forecast"
    elif role is None and len(rest) == 1 and rest[0] in _SHORT_ROLE:
        role, rest = _SHORT_ROLE[rest[0]], rest * (_SHORT_ROLE[rest[0]] == "forecast")
    is_rate = any({"per", unit} == {*pair} for pair in pairwise(parts))
    if (role is None and unit is None and any(map(_NO_MEASURE.fullmatch, rest))) or is_rate:
        quantities.add("other")
    horizon = tuple(part for part in rest if role == "forecast" and _HORIZON.fullmatch(part))
    return Heading(text, frozenset(quantities), role, unit, horizon, tuple(rest))
