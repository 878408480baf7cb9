"""Recognises prices other than that of energy, such as reserve, congestion or fuel, so that they are not misread."""

import re

from hvactwin.readers.findings import OpenQuestion, listing, quoted
from hvactwin.readers.series.headings import terms
from hvactwin.readers.series.source import Source
from hvactwin.readers.tabular.table import key

# These are found inside a word too, as in AEMO's RAISE6SECRRP.
_STEMS = (
    r"reserve(?!d)|spinning|nonspin|regulation|regelleistung|ancillary|capacity|mileage|frequency|[am]frr|fcas"
    r"|(raise|lower) ?(\d|reg)|congestion|loss|component|predispatch|uplift|shadow|carbon|co2|emission|allowance"
    r"|certificate|(demand|network|standing) charge|\b(gas|coal|oil|fuel) (spot|price|cost|usd|eur|gbp|per)"
)
_WORDS = (
    r"(non|n)?spin|reg ?(up|down|dn)?|regmcp|anc|as (price|mcp)|asmp|mcpc|rrs|ecrs|fcr[dn]?|frr|ffr|tm[sn]s?r|tmor"
    r"|rm[cp]?cp|srmcp|flexi?ramp|ramp(ing)?|[iu]cap|rpm|cong|mcc|mlc|mcl|mce|m?ghg|eua|ets|rggi|recs?|adders?"
)
_OTHER = re.compile(rf"{_STEMS}|\b({_WORDS})\b")
_FUEL = re.compile(r"(natural)?gas|coal|oil")
_ENERGY = re.compile(r"energy|electricity|lb?mp|locational")
# Columns of place names are not checked, since a place may have any name.
_PLACE = re.compile(r"node|bus|location|zone|hub|area|region|point|station")
_SERVICE = re.compile(r"(ancillary|anc|as|reserve)(service|type|product)+")


def is_other_price(text: str) -> bool:
    return bool(_OTHER.search(" ".join(terms(text))))


def check_rows_are_of_energy(source: Source, column: str) -> None:
    """Raise ``OpenQuestion`` if a column of labels or a title says that the rows price something other than energy."""
    table, cure = source.table, "Give a file of energy prices, unless these are energy prices after all."
    # The window has the user's own keys, without those that a provider fills in.
    is_named = bool(source.window.described.price_column)
    for label, holds_numbers in source.other_columns.items():
        if holds_numbers or label in source.described.rows or _PLACE.search(key(label)):
            continue
        values = list(dict.fromkeys(filter(None, table.cells(label))))
        others = [
            one
            for one in values
            if is_other_price(one)
            or _FUEL.fullmatch(key(one))
            or (_SERVICE.fullmatch(key(label)) and not _ENERGY.search(key(one)))
        ]
        if others and not (is_named and len(values) == 1):
            raise OpenQuestion(
                f"{table.path}, column {label}: the rows of {listing(others)} hold no price of energy. {cure}",
                [{"rows": source.described.rows | {label: one}} for one in sorted(values, key=others.__contains__)],
                "If so, remove that column.",
            )
    if is_named or _ENERGY.search(key(column)):
        return
    for note in source.notes:
        if "price" in key(note) and is_other_price(note) and not _ENERGY.search(key(note)):
            raise OpenQuestion(
                f"{table.path}: by the line {quoted(note)}, column {column} holds no price of energy. {cure}",
                [{"price_column": column}],
                "If so, remove that line.",
            )
