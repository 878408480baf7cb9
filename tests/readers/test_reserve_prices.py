"""Prices of reserve, in the layouts that markets use. The figures are made up."""

import numpy as np
import pandas as pd
import pytest

from hvactwin import InputError
from hvactwin.readers.findings import Findings
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.inputs.prices import load_bid_prices

TIMES = pd.date_range("2020-07-15", periods=24, freq="h", tz="America/New_York")
UP, DOWN, ENERGY = np.arange(24.0), np.full(24, 3.5), np.arange(30.0, 54)
CLOCK = {"Delivery Date": "07/15/2020", "Hour Ending": [f"{hour:02}:00" for hour in range(1, 25)]}


def long(times, label, value, products, **others):
    return pd.concat(pd.DataFrame({**times, label: name, value: one, **others}) for name, one in products.items())


def read(tmp_path, table, keys=None, with_energy=True):
    table.to_csv(tmp_path / "reserve.csv", index=False)
    pd.DataFrame({"time": TIMES, "price_usd_per_mwh": ENERGY}).to_csv(tmp_path / "energy.csv", index=False)
    keys = {f"reserve_prices.{name}": value for name, value in (keys or {}).items()}
    case, findings = load_fleet_case("houses", {"time.step_minutes": 60} | keys), Findings()
    found = load_bid_prices(case, tmp_path / "reserve.csv", with_energy and tmp_path / "energy.csv", findings)
    return found, [notice.text for notice in findings.notices]


LAYOUTS = {
    "ours": (
        pd.DataFrame({"time": TIMES, "up_usd_per_mwh": UP, "down_usd_per_mwh": DOWN, "price_usd_per_mwh": ENERGY}),
        {},
        False,
    ),
    "typed by a user": (
        pd.DataFrame({"Time": TIMES, "Energy ($/MWh)": ENERGY, "Reserve up ($/MW)": UP, "Reserve down": DOWN}),
        {},
        False,
    ),
    "a column for each product": (
        pd.DataFrame({**CLOCK, "REGDN": DOWN, "REGUP ": 9, "RRS": UP, "NSPIN": 1}),
        {"up": "RRS"},
        True,
    ),
    "a row for each product": (long(CLOCK, "AncillaryType", "MCPC", {"REGDN": DOWN, "REGUP": UP}), {}, True),
    "prices headed MW, in UTC": (
        long(
            {"INTERVALSTARTTIME_GMT": TIMES.tz_convert("UTC")},
            "ANC_TYPE",
            "MW",
            {"RU": UP, "RD": DOWN, "RMU": 0 * UP},
            ANC_REGION="AS_SYSTEM",
            GROUP=1,
        ),
        {},
        True,
    ),
    "energy among the products": (
        long({"time": TIMES}, "Product", "Price", {"Spinning": UP, "Regulation Down": DOWN, "Energy": ENERGY}),
        {},
        False,
    ),
    "day-ahead in the heading": (
        pd.DataFrame({"time": TIMES, "Day-ahead reserve up ($/MW)": UP, "Day Ahead reserve down ($/MW)": DOWN}),
        {},
        True,
    ),
    "euros a kW": (
        pd.DataFrame({"time": TIMES, "aFRR pos [EUR/kW]": UP / 2000, "aFRR neg [EUR/kW]": DOWN / 2000}),
        {"usd_per_currency": 2},
        True,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_prices(tmp_path, layout):
    found, _ = read(tmp_path, *LAYOUTS[layout])
    np.testing.assert_allclose([found["up"], found["down"], found["price"]], [UP, DOWN, ENERGY])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"REGUP": 1, "RRS": 2}, "which of REGUP, RRS is the price of upward"),
        ({"raise_price": 1, "lower_price": 2}, "is the price of upward reserve is unclear"),
        ({"Spinning ($/MWHr)": 1, "Regulation Capacity ($/MWHr)": 2}, "is the price of downward reserve is unclear"),
        ({"LMP": 1}, "none of LMP is known as a price of reserve"),
        ({"Reserve up (EUR/MW)": 1}, "is in EUR"),
        ({"Reserve up ($/MW-day)": 1}, "may not be the price of a MW for one hour"),
    ],
)
def test_what_is_in_doubt_is_asked(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, pd.DataFrame({"time": TIMES, **columns}))


def test_a_likely_reading_is_taken_with_a_warning_if_the_scenario_says_so(tmp_path):
    late = pd.date_range("2020-07-14 01:00", periods=48, freq="h", tz="America/New_York")
    pd.DataFrame({"time": late, "up_usd_per_mwh": 2, "price_usd_per_mwh": 30}).to_csv(
        path := tmp_path / "late.csv", index=False
    )
    with pytest.raises(InputError, match="stamped at their end"):
        load_bid_prices(load_fleet_case("houses", {}), path, None, Findings())
    load_bid_prices(load_fleet_case("houses", {"ask_in_doubt": False}), path, None, findings := Findings())
    assert "stamped at their end" in findings.notices[0].text


def test_a_market_without_downward_reserve_pays_nothing_for_it_but_energy_needs_a_price(tmp_path):
    table = pd.DataFrame({"time": TIMES, "Spinning Reserve ($/MWHr)": UP})
    found, warnings = read(tmp_path, table)
    assert not found["down"].any() and "no price of downward reserve" in " ".join(warnings)
    with pytest.raises(InputError, match="--energy-prices"):
        read(tmp_path, table, with_energy=False)
