"""Prices of reserve as markets publish them: a column for each product, or a column that names each row's product."""

import re
from collections.abc import Sequence
from pathlib import Path

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, OpenQuestion, listing, quoted, suggestion
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import column_named
from hvactwin.readers.series.headings import terms
from hvactwin.readers.series.other_prices import is_other_price
from hvactwin.readers.series.prices import daily_prices, parse_price_unit, unit_usd_per_mwh
from hvactwin.readers.series.resampling import Window
from hvactwin.readers.series.source import Source, open_source
from hvactwin.readers.tabular.table import key
from hvactwin.readers.tabular.times import HOUR_S

OWN_COLUMNS = {kind: f"{kind}_usd_per_mwh" for kind in ("up", "down", "price")}
# Up and down are the grid's: upward reserve adds supply, so a fleet gives it by lowering its load. Markets differ in
# what they mean by raise and lower, so those words tell nothing. The first pattern that fits a name counts.
_KINDS = {
    "": r"mileage|movement|requirement|awarded|procured|quantity|volume|congestion|loss|\b(rm[ud]|mcc|mcl)\b",
    "down": r"\b((reg)?(down|dn)|downward|rd|neg(ative)?)\b",
    "up": r"\b((reg)?up|upward|ru|[sn]r|rrs|ecrs|srmcp|tm[sn]s?r|pos(itive)?)\b|spin|synchronized|responsive",
    "either": r"reserve|regulation|\breg\b|raise|lower",
    "price": r"energy|electricity|lb?mp|^price|settlement point price",
}
_VALUE = re.compile(r"price|mcp|^mw$|^value$|usd|eur|gbp")


def _kind(name: str) -> str:
    text = " ".join(terms(name))
    kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, text)), "")
    return "" if kind == "price" and is_other_price(name) else kind


def read_reserve_prices(
    path: Path, days: Sequence[Day], described: Description, chosen: dict[str, str | None], findings: Findings
) -> dict[str, list[Floats]]:
    """Prices in USD per MW and hour, by day and step, for each kind in ``OWN_COLUMNS`` that the file has.

    ``chosen`` has the product that the user names for each kind, or None.
    """

    def read(described: Description) -> dict[str, list[Floats]]:
        products = _products(open_source(path, list(OWN_COLUMNS.values()), Window(days, described), findings))
        names = {kind: _product_for(kind, name, list(products), chosen, path) for kind, name in chosen.items()}
        if not names["up"] and not names["down"]:
            raise OpenQuestion(
                f"{path}: none of {listing(products)} is known as a price of reserve. Head those "
                f"{OWN_COLUMNS['up']} and {OWN_COLUMNS['down']}, or name them.",
                [{"up": name} for name in products],
            )
        found = {kind: products[name] for kind, name in names.items() if name}
        return {kind: daily_prices(*one, _usd_per_mwh(*one), days, findings) for kind, one in found.items()}

    return described.asking(read)


def _products(source: Source) -> dict[str, tuple[Source, str]]:
    """For each product's name, its rows and the column of its prices."""
    table, columns = source.table, source.number_columns
    naming = (one for one, holds_numbers in source.other_columns.items() if not holds_numbers)
    label = next((one for one in naming if {"up", "down", "either"} & set(map(_kind, set(table.cells(one))))), None)
    if label is None or any(_kind(one) in ("up", "down") for one in columns):
        source.check_one_curve()
        return {column: (source, column) for column in columns}
    given, priced = source.described.price_column, [one for one in columns if _VALUE.search(key(one))] or columns
    if not given and len(priced) != 1:
        doubt = f"{table.path}: which of {listing(priced or table.headings)} is the price is unclear."
        raise OpenQuestion(doubt, [{"price_column": one} for one in priced])
    parts, column = source.by(label), column_named(table, given, "price_column", columns) if given else priced[0]
    for part in parts.values():
        part.check_one_curve()
    return {name: (part, column) for name, part in parts.items()}


def _product_for(kind: str, given: str | None, names: list[str], chosen: dict[str, str | None], path: Path) -> str:
    """The name of the file's product for one kind of price (up, down or energy); empty if there is none."""
    if given:
        if found := [name for name in names if key(name) == key(given)]:
            return found[0]
        place = f"{path}: has no column or product {quoted(given)}, which reserve_prices names."
        raise InputError(f"{place} {suggestion(given, names)}")
    fitting = [name for name in names if _kind(name) == kind]
    unsure = [name for name in names if _kind(name) == "either" and name not in chosen.values()]
    if given is None and (len(fitting) > 1 or (unsure and not fitting and kind != "price")):
        what, option = ("energy", "energy") if kind == "price" else (f"{kind}ward reserve", kind)
        raise OpenQuestion(
            f"{path}: which of {listing(fitting + unsure)} is the price of {what} is unclear. Upward reserve lowers "
            "load, and an empty name means none.",
            [{option: name} for name in (*fitting, *unsure, "")],
        )
    return fitting[0] if fitting and given is None else ""


def _usd_per_mwh(source: Source, column: str) -> float:
    """The factor from the column's unit to USD per MW and hour. US markets omit the currency, and often the hour."""
    text, place = source.described.unit or column, f"{source.table.path}, column {column}"
    currency, energy, hundredths = parse_price_unit(text)
    is_hourly = abs(source.intervals_s().min() - HOUR_S) < 1 or re.search(r"(?i)w[ /*·-]*(per )?(h|hr|hour)\b", text)
    if re.search(r"(?i)(?<!intra)day(?![ _-]*ahead)|week|month|year|\byr", text) or not (energy or is_hourly):
        raise OpenQuestion(
            f"{place}: may not be the price of a MW for one hour. Convert it to that, unless it is.",
            [{"unit": f"{currency or 'USD'}/MWh"}],
        )
    per_kw = energy == "kWh" or re.search(r"(?i)(?<![a-z])kw", text)
    return unit_usd_per_mwh(currency or "USD", bool(per_kw), hundredths, source, place)
