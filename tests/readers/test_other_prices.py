"""Only a price of energy is taken for one, unless the user names the column or the rows."""

from datetime import date

import pytest
from answers import readings
from scenario_files import rows

from hvactwin.core.day import Day
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.prices import read_daily_prices

OTHERS = [
    "spin_reserve_price_usd_per_mwh",
    "RegUp Price ($/MWh)",
    "10 Min Non-Synchronous Reserve ($/MWHr)",
    "NYCA Regulation Capacity ($/MWHr)",
    "Ancillary price (USD/MWh)",
    "RAISE6SECRRP (USD/MWh)",
    "aFRR price USD/MWh",
    "capacity_price_usd_per_mwh",
    "Marginal Cost Congestion ($/MWHr)",
    "lmp_loss",
    "LMP_MCC",
    "carbon_price_usd_per_mwh",
    "gas_price_usd_per_mwh",
]
LABELLED = {
    "product": rows("time,product,price_usd_per_mwh", lambda _: "Spinning Reserve,7"),
    "service": rows("time,AncillaryType,Price ($/MWh)", lambda _: "RU,7"),
    "CAISO": rows("INTERVALSTARTTIME_GMT,LMP_TYPE,MW", lambda _: "MCC,7"),
    "title": "Regulation clearing prices\n" + rows("time,Price ($/MWh)", lambda _: 7),
}


def first_price(tmp_path, text, **keys):
    (path := tmp_path / "prices.csv").write_text(text)
    described = Description("energy_prices", **keys)
    return read_daily_prices(path, [Day(date(2021, 7, 15))], described, Findings())[0][0]


@pytest.mark.parametrize("heading", OTHERS)
def test_another_price_alone_is_read_only_if_named(tmp_path, heading):
    text = rows(f"time,{heading}", lambda _: 7)
    with pytest.raises(InputError, match="Give a file of energy prices"):
        first_price(tmp_path, text)
    assert first_price(tmp_path, text, price_column=heading) == 7


@pytest.mark.parametrize("heading", OTHERS)
def test_another_price_yields_to_that_of_energy(tmp_path, heading):
    assert first_price(tmp_path, rows(f"time,{heading},Energy price ($/MWh)", lambda _: "7,40")) == 40
    with pytest.raises(InputError, match='price_column="Energy"'):
        first_price(tmp_path, rows(f"time,{heading},Energy", lambda _: "7,40"), unit="USD/MWh")


@pytest.mark.parametrize("layout", LABELLED)
def test_rows_of_another_price_are_read_only_if_named(tmp_path, layout):
    def with_keys(keys):
        given = {name.removeprefix("energy_prices."): value for name, value in keys.items()}
        given["rows"] = {column: (label,) for column, label in given.get("rows", {}).items()}
        return first_price(tmp_path, LABELLED[layout], **given)

    with pytest.raises(InputError, match="no price of energy"):
        with_keys({})
    assert [price for price, _ in readings(with_keys, {})] == [7]


def test_rows_of_another_price_do_not_fill_the_hours_that_energy_lacks(tmp_path):
    text = rows("time,product,price_usd_per_mwh", lambda hour: "energy,40" if hour else "reserve,7")
    with pytest.raises(InputError, match="the rows of reserve hold no price of energy"):
        first_price(tmp_path, text, price_column="price_usd_per_mwh")


def test_a_place_or_a_notice_of_rights_is_no_product(tmp_path):
    text = "Hourly prices. All rights reserved.\n" + rows("time,Node,Region price ($/MWh)", lambda _: "RESERVE,40")
    assert first_price(tmp_path, text) == 40
