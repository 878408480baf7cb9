"""Which columns are the forecasts and the actuals of which plants or zones."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, TypeAlias

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import OpenQuestion, listing, suggestion
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import column_named
from hvactwin.readers.series.headings import OTHER_UNITS, ROLES, Heading, terms
from hvactwin.readers.tabular.table import Table, key

Kind: TypeAlias = Literal["wind", "load", "solar", "rooftop", "hydro"]
Curves: TypeAlias = dict[str, dict[str, str]]  # headings by name and role; a file's only curve is named ""

# Words in a heading that say how a figure was made, and are not part of a place name.
_QUALIFIERS = {"total", "corrected", "adjusted", "revised", "cleaned", "imputed", "dayahead", "da", "dam"}


def is_of(kind: Kind, heading: Heading) -> bool:
    """Whether the heading names this kind of power, and no other."""
    return heading.quantities in ([{kind}, {"solar"}, {"solar", kind}] if kind == "rooftop" else [{kind}])


def may_be(kind: Kind, heading: Heading) -> bool:
    return (not heading.quantities or is_of(kind, heading)) and heading.unit not in OTHER_UNITS


def names_a_total(name: str) -> bool:
    return bool({"total", "system", "sum", "all", "rto"} & {*terms(name)})


def matching(name: str, names: Sequence[str] | dict[str, Any]) -> str | None:
    return name if name in names else next((other for other in names if key(other) == key(name)), None)


def _place(heading: Heading) -> frozenset[str]:
    return frozenset(heading.rest) - _QUALIFIERS - set(heading.horizon)


def as_keys(curves: Curves) -> dict[str, Any]:
    """The keys that give these curves."""
    by_role = {role: {name: roles[role] for name, roles in curves.items() if role in roles} for role in ROLES}
    return {f"{role}_column": found.get("", found) for role, found in by_role.items() if found}


@dataclass(frozen=True)
class PowerColumns:
    kind: Kind
    table: Table
    described: Description
    file_role: str | None  # the role of all columns, where forecasts and actuals are in separate files
    headings: list[Heading]  # of the columns of numbers

    def choose(self, wanted: Sequence[str]) -> Curves:
        if curves := self._given():
            return self._among(curves, wanted)
        if not self.headings:
            self.table.require(f"{self.file_role or 'forecast'}_mw")
            raise InputError(*self.table.problems)
        named = {name: self._named(name) for name in wanted}
        if any(named.values()):
            return self._wanted(named)
        try:
            return self._among(self._recognised(), wanted)
        except OpenQuestion:
            if not wanted:
                raise
            return self._wanted(named)

    def _role(self, heading: Heading) -> str:
        return heading.role or self.file_role or "forecast"

    def _given(self) -> Curves:
        curves: Curves = {}
        choices = [one.text for one in self.headings]
        for role in [self.file_role] if self.file_role else ROLES:
            given = getattr(self.described, f"{role}_column") or {}
            for name, heading in ({"": given} if isinstance(given, str) else given).items():
                curves.setdefault(name, {})[role] = column_named(self.table, heading, f"{role}_column", choices)
        return curves

    def _among(self, curves: Curves, wanted: Sequence[str]) -> Curves:
        """The ``wanted`` curves. A file's only curve is returned whatever is wanted."""
        if not wanted or list(curves) == [""]:
            return curves
        return {name: curves[found] for name, found in chosen_names(self.table, list(curves), wanted).items()}

    def _named(self, name: str) -> list[Heading]:
        """The columns that a name in ``columns``, ``buses`` or ``zones`` stands for."""
        usable = [one for one in self.headings if self.file_role in (None, one.role) or not one.role]
        exact = [one for one in usable if one.text == name] or [one for one in usable if key(one.text) == key(name)]
        if exact:
            first = exact[0]
            alike = [one for one in usable if (one.quantities, _place(one)) == (first.quantities, _place(first))]
            is_forecast = first.role == "forecast"
            partners = self._day_ahead([one for one in alike if (one.role == "forecast") != is_forecast])
            return [first, *partners] if len(partners) == 1 and not self.file_role else [first]
        by_name = [one for one in usable if key(one.name) == key(name)]
        return by_name or [one for one in usable if may_be(self.kind, one) and _place(one) == {*terms(name)}]

    def _wanted(self, named: dict[str, list[Heading]]) -> Curves:
        names = list(dict.fromkeys(one.name for one in self.headings))
        if absent := [name for name, headings in named.items() if not headings]:
            raise InputError(*(f"{self.table.path}: has no curve {one!r}. {suggestion(one, names)}" for one in absent))
        firsts = [headings[0] for name, headings in named.items() if key(headings[0].text) == key(name)]
        if len(named) == len(firsts) == 2 and [one.role for one in firsts].count("forecast") == 1:
            return {"": self._paired(firsts)}
        curves = {name: self._paired(self._day_ahead(headings)) for name, headings in named.items()}
        used = [heading for roles in curves.values() for heading in roles.values()]
        if len(set(used)) < len(used):
            raise self._unclear([one for headings in named.values() for one in headings])
        # A lone curve has no name, whatever its heading.
        return {"": curves.popitem()[1]} if len(curves) == 1 and len(used) == len(self.headings) else curves

    def _day_ahead(self, headings: list[Heading]) -> list[Heading]:
        """Drop the forecasts at other horizons for each place that has a day-ahead forecast."""
        places = {_place(one) for one in headings if one.is_day_ahead}
        return [one for one in headings if one.is_day_ahead or not one.horizon or _place(one) not in places]

    def _paired(self, headings: list[Heading]) -> dict[str, str]:
        """One curve's headings by role. Beside a forecast, a column without a role is the actual."""
        forecasts = [one for one in headings if one.role == "forecast"]
        others = [one for one in headings if one.role != "forecast"]
        if self.file_role and len(headings) == 1:
            return {self.file_role: headings[0].text}
        if len(forecasts) > 1 or len(others) > 1 or self.file_role:
            raise self._unclear(headings)
        return {"actual" if forecasts and one in others else self._role(one): one.text for one in headings}

    def _recognised(self) -> Curves:
        usable = [one for one in self.headings if self.file_role in (None, one.role) or not one.role]
        possible = self._of_this_kind(usable)
        with_role = self._day_ahead([one for one in possible if one.role])
        plain = [one for one in possible if not one.role]
        generic = [one for one in plain if not _place(one)]
        if not with_role:
            return self._without_roles(plain, generic)
        places: dict[frozenset[str], list[Heading]] = {}
        for one in with_role:
            places.setdefault(_place(one), []).append(one)
        roles = [one.role for one in with_role]
        if not self.file_role and len(set(roles)) == 1:
            # Only one role is named, so plain columns of the same place have the other role.
            for one in plain:
                if _place(one) in places and (is_of(self.kind, one) or one.unit or _place(one)):
                    places[_place(one)].append(one)
            unplaced = [one for one in plain if is_of(self.kind, one) and _place(one) not in places]
            if len(with_role) == 1 and len(places[_place(with_role[0])]) == 1 and unplaced:
                raise self._unclear([*with_role, *unplaced])
        if len(places) == 1:
            (headings,) = places.values()
            rivals = [one for one in generic if is_of(self.kind, one) and one.rest and one not in headings]
            return {"": self._paired(headings + rivals)}
        if sorted(map(str, roles)) == ["actual", "forecast"] and frozenset() in places:
            return {"": self._paired(with_role)}
        return self._side_by_side(list(places.values()))

    def _of_this_kind(self, usable: list[Heading]) -> list[Heading]:
        possible = [one for one in usable if may_be(self.kind, one)]
        others = [one for one in usable if one not in possible]
        if any(is_of(self.kind, one) for one in possible):
            return possible
        # A heading that seems to name another kind may be a plant's name: Coal Creek may be a wind farm.
        named = [one for one in others if one.role and one.unit == "mw" and _place(one)]
        if named and any(map(_place, possible)):
            readings = [as_keys(self._side_by_side(_by_name(chosen))) for chosen in (possible + named, possible)]
            self.described.doubt(self._question(named, readings, f"may be no {self.kind}"), self.table.findings)
            return possible + named
        if possible:
            return possible
        with_role = [one for one in usable if one.role]
        if len(_by_name(with_role or usable)) != 1:
            raise self._unclear(usable or self.headings)
        reading = as_keys({"": self._paired(with_role or usable)})
        self.described.doubt(self._question(usable, [reading], f"seems to be no {self.kind}"), self.table.findings)
        return with_role or usable

    def _without_roles(self, plain: list[Heading], generic: list[Heading]) -> Curves:
        own = [one for one in plain if is_of(self.kind, one)]
        alone = [one for one in generic if one in own] or generic
        if len(plain) == 1 or (len(alone) == 1 and set(own) <= set(alone)):
            return {"": self._paired(alone or plain)}
        # RTS-GMLC's layout: a column for each plant or area.
        if not generic and (self.file_role or "period" in self.table):
            return {one.name: {self._role(one): one.text} for one in plain}
        raise self._unclear(plain)

    def _side_by_side(self, places: list[list[Heading]]) -> Curves:
        """A curve for each place. Unpaired columns are doubted unless headed like ``north_forecast_mw``."""
        headings = [one for place in places for one in place]
        is_own_form = all(one.unit and terms(one.text)[-2:] == (one.role, one.unit) for one in headings)
        is_paired = all(len(place) == 2 for place in places)
        lone_roles = {place[0].role for place in places if len(place) == 1}
        is_named = all(_place(one) and not one.horizon for one in headings)
        if not is_paired and (len(lone_roles) > 1 or not is_named):
            raise self._unclear(headings)
        curves = {min((one.name for one in place), key=len): self._paired(place) for place in places}
        if not (is_paired or is_own_form or self.file_role):
            unclear = self._unclear(headings)
            readings = [as_keys(curves), *(one for one in unclear.readings if one != as_keys(curves))]
            self.described.doubt(OpenQuestion(unclear.question, readings), self.table.findings)
        return curves

    def _unclear(self, headings: list[Heading]) -> OpenQuestion:
        headings = sorted(dict.fromkeys(headings), key=lambda one: not is_of(self.kind, one))
        forecasts = [one for one in headings if one.role == "forecast"]
        others = [one for one in headings if one.role != "forecast"]
        readings: list[dict[str, Any]]
        caution = ""
        if forecasts and others and not self.file_role:
            pairs = sorted(product(forecasts, others), key=lambda pair: _place(pair[0]) != _place(pair[1]))
            readings = [{"forecast_column": one.text, "actual_column": other.text} for one, other in pairs]
        else:
            readings = [{f"{self.file_role or self._role(one)}_column": one.text} for one in headings]
            parts = [one for one in headings if not names_a_total(one.text)]
            if len(parts) > 1 and all(may_be(self.kind, one) for one in parts):
                together = as_keys({one.text: {self.file_role or self._role(one): one.text} for one in parts})
                readings.insert(min(len(readings), 10), together)
                caution = " Columns in braces are added up, so none of them may include another."
        return OpenQuestion(
            f"{self.table.path}, row {self.table.header_row}: which of {listing(one.text for one in headings)} "
            f"to read as {self.kind} is unclear.{caution}",
            readings,
            "Head them forecast_mw and actual_mw.",
        )

    def _question(self, headings: list[Heading], readings: list[dict[str, Any]], doubt: str) -> OpenQuestion:
        place = f"{self.table.path}, row {self.table.header_row}"
        return OpenQuestion(f"{place}: {listing(one.text for one in headings)} {doubt}.", readings)


def _by_name(headings: list[Heading]) -> list[list[Heading]]:
    names: dict[str, list[Heading]] = {}
    for one in headings:
        names.setdefault(one.name, []).append(one)
    return list(names.values())


def chosen_names(table: Table, names: list[str], wanted: Sequence[str]) -> dict[str, str]:
    """The file's name for each name to return."""
    chosen = {name: matching(name, names) for name in wanted or sorted(names)}
    if absent := [name for name, found in chosen.items() if found is None]:
        raise InputError(*(f"{table.path}: has no curve {name!r}. {suggestion(name, names)}" for name in absent))
    return {name: found for name, found in chosen.items() if found is not None}
