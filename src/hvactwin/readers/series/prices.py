"""Energy prices."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings, OpenQuestion, listing
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.download import HOURS_VALUE, column_named
from hvactwin.readers.series.other_prices import check_rows_are_of_energy, is_other_price
from hvactwin.readers.series.resampling import Series, Window
from hvactwin.readers.series.source import Source, open_source
from hvactwin.readers.tabular.table import key
from hvactwin.readers.tabular.times import DAY_S, HOUR_S, local_text

OWN_COLUMNS = ("price_usd_per_mwh", "price_usd_per_kwh", "lmp_usd_per_mwh", "lmp")
DEAREST_USD_PER_MWH = 100_000
_SIGNS = {"A$": "AUD", "C$": "CAD", "R$": "BRL", "NZ$": "NZD", "$": "USD", "€": "EUR", "£": "GBP", "円": "JPY"}
_CODES = "USD EUR GBP AUD CAD NZD CHF DKK NOK SEK PLN CZK HUF RON BGN JPY KRW CNY INR BRL MXN ZAR SGD"
_CURRENCY = "|".join([*map(re.escape, _SIGNS), *_CODES.split(), "euro"])
_UNIT = rf"(?:(?:{_CURRENCY}) ?)?(?:(?:cents?|ct|c|p) ?)?(?:/|per) ?[mk]whr?|{_CURRENCY}"
_PRICE = re.compile(r"price|lb?mp|rrp|^spp|hoep|preis|prix|precio|prijs|tarif|per[mk]wh")
# US market terms, such as LMP, which imply USD/MWh.
_IN_USD_PER_MWH = re.compile(r"lb?mp|settlementpointprice|^spp$")


def read_daily_prices(path: Path, days: Sequence[Day], described: Description, findings: Findings) -> list[Floats]:
    def read(described: Description) -> list[Floats]:
        source = open_source(path, OWN_COLUMNS, Window(days, described), findings)
        source.check_one_curve(last=is_other_price)
        column = _price_column(source)
        check_rows_are_of_energy(source, column)
        unit, usd_per_mwh = _unit(source, column)
        source.record([column], price_column=column, unit=unit)
        return daily_prices(source, column, usd_per_mwh, days, findings)

    return described.asking(read)


def daily_prices(
    source: Source, column: str, usd_per_mwh: float, days: Sequence[Day], findings: Findings
) -> list[Floats]:
    """Prices in USD/MWh by day and step. ``usd_per_mwh`` converts from the column's unit."""
    prices = source.numbers(column, missing_codes=()) * usd_per_mwh
    prices = source.plausible(
        prices, np.abs(prices) > DEAREST_USD_PER_MWH, column, "is no likely price. Check the unit"
    )
    series = source.series(column, prices)
    if is_tariff := _is_tariff(series):
        source.table.refuse(np.isnan(prices), column, "holds no price. Give one, or remove the row")
    source.table.check()
    by_day = []
    for window in (Window([day]) for day in days):
        held = _held_for_a_day(series, window) if is_tariff else series
        held.check_cover(window, findings)
        by_day.append(held.means(window.edges_s(window.days[0])))
    return by_day


def _price_column(source: Source) -> str:
    table, columns = source.table, source.number_columns
    if given := source.described.price_column:
        return column_named(table, given, "price_column", columns)
    if own := table.first_of((*OWN_COLUMNS, *[HOURS_VALUE] * source.was_wide)):
        return table.heading(own)
    others = list(filter(is_other_price, columns))
    priced = [one for one in columns if _PRICE.search(key(one)) and one not in others]
    if others and not priced:
        raise OpenQuestion(
            f"{table.path}, row {table.header_row}: no column is headed as the price of energy, and "
            f"{listing(others)} seem to be other prices. Give a file of energy prices, unless a column holds them.",
            [{"price_column": one} for one in [one for one in columns if one not in others] or others],
            f"If so, head it {OWN_COLUMNS[0]}.",
        )
    if len(priced or columns) == 1 and (priced or source.noted_units(columns[0], _UNIT) or source.described.unit):
        return (priced or columns)[0]
    doubt = f"which of {listing(priced or columns or table.headings)} is the price is unclear"
    if len(columns) == 1:
        doubt = "nothing says that its numbers are prices"
    raise OpenQuestion(
        f"{table.path}, row {table.header_row}: no column {OWN_COLUMNS[0]}, and {doubt}.",
        [{"price_column": one} for one in priced or columns],
        f"Head it {OWN_COLUMNS[0]}.",
    )


def parse_price_unit(text: str) -> tuple[str | None, str | None, bool]:
    """The currency, the unit of energy, and whether it is in hundredths."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|_", " ", text)
    found = re.findall(rf"(?i)(?<![a-z])(?:{_CURRENCY})(?![a-z])|[$€£]", spaced)
    names = [_SIGNS.get(one.upper(), one.upper()[:3]) for one in found]
    energy = re.search(r"(?i)([mk])wh", text)
    hundredths = re.search(r"(?i)(?<![a-z])(cents?|ct|c|¢|p|pence|[oö]re) ?(/|per)", spaced)
    # A dollar sign beside CAD is no US dollar.
    currency = min(names, key=lambda name: name == "USD", default=None)
    return currency, energy and {"m": "MWh", "k": "kWh"}[energy[1].casefold()], bool(hundredths)


def _unit(source: Source, column: str) -> tuple[str, float]:
    """The column's unit as the key ``unit`` spells it, and the factor that converts it to USD/MWh."""
    described, place = source.described, f"{source.table.path}, column {column}"
    cells = source.table.sample(source.table.headings.index(column))
    texts = [described.unit or "", source.provider.units.get(key(column), ""), column, *cells[:1]]
    noted = source.noted_units(column, _UNIT)
    texts += noted * (len(noted) == 1) + ["USD/MWh"] * bool(_IN_USD_PER_MWH.search(key(column)))
    currencies, energies, hundredths = zip(*map(parse_price_unit, texts), strict=True)
    currency, energy = (next(filter(None, found), None) for found in (currencies, energies))
    cents = " cents" * bool(energy and hundredths[energies.index(energy)])
    if not currency or not energy:
        raise OpenQuestion(
            f"{place}: its unit is not stated in full. If the prices are in another currency, write its code for USD.",
            [{"unit": f"{currency or 'USD'}{cents}/{one}"} for one in ([energy] if energy else ["MWh", "kWh"])],
            f"Head it {OWN_COLUMNS[0]} or {OWN_COLUMNS[1]}.",
        )
    return f"{currency}{cents}/{energy}", unit_usd_per_mwh(currency, energy == "kWh", bool(cents), source, place)


def unit_usd_per_mwh(currency: str, per_kwh: bool, in_cents: bool, source: Source, place: str) -> float:
    if currency != "USD" and source.described.usd_per_currency is None:
        raise OpenQuestion(
            f"{place}: is in {currency}, and costs are in USD. Give the USD that one {currency} is worth; "
            f"with 1, every result labelled USD is in {currency}.",
            [{"usd_per_currency": 1}],
            "Convert the column.",
        )
    return (source.described.usd_per_currency or 1) * (1000 if per_kwh else 1) / (100 if in_cents else 1)


def _is_tariff(series: Series) -> bool:
    """Whether the rows only mark changes of price, as in a tariff. A market has a row for every interval."""
    spacings_s = np.diff(series.seconds)
    return len(spacings_s) < 3 or series.step_s > HOUR_S or np.mean(spacings_s == series.step_s) < 0.7


def _held_for_a_day(series: Series, window: Window) -> Series:
    """A tariff's series in which each price holds until the next row. The last row must not be on an earlier day."""
    start_s, end_s = window.span_s
    if series.seconds[-1] < start_s or series.seconds[0] > start_s:
        first, last = (local_text(series.seconds[end], window.zone) for end in (0, -1))
        raise InputError(
            f"{series.path}: its rows run from {first} to {last}. Give a price from {local_text(start_s, window.zone)}."
        )
    return replace(series, step_s=max(end_s - series.seconds[0], DAY_S))
