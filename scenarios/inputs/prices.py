"""Files of prices on a case's steps."""

from pathlib import Path

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.prices import read_daily_prices
from hvactwin.readers.series.reserve_prices import OWN_COLUMNS, read_reserve_prices
from hvactwin.scenarios.file_keys import EnergyPriceKeys, ReservePriceKeys
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.settings import BUNDLED


def load_prices(case: FleetCase, path: Path, findings: Findings) -> list[Floats]:
    """Read the price of energy in USD/MWh: an array by step for each day."""
    described = (case.scenario.energy_prices or EnergyPriceKeys()).description(
        "energy_prices", case.scenario.ask_in_doubt
    )
    path = BUNDLED / f"{path}.csv" if str(path) == "example-prices" else path
    return read_daily_prices(path, [inputs.day for inputs in case.days], described, findings)


def load_bid_prices(case: FleetCase, path: Path, of_energy: str | Path | None, findings: Findings) -> dict[str, Floats]:
    """Read the prices of reserve ``up`` and ``down``, and the ``price`` of energy: USD/MWh by step of all days."""
    keys, days = case.scenario.reserve_prices or ReservePriceKeys(), [inputs.day for inputs in case.days]
    chosen = {"up": keys.up, "down": keys.down, "price": "" if of_energy else keys.energy}
    described = keys.description("reserve_prices", case.scenario.ask_in_doubt)
    found = read_reserve_prices(path, days, described, chosen, findings)
    if of_energy:
        found["price"] = load_prices(case, Path(of_energy), findings)
    if "price" not in found:
        raise InputError(
            f"{path}: holds no price of energy, at which the energy that calls move is counted. Add a column "
            f"{OWN_COLUMNS['price']}, or give a file of them with --energy-prices."
        )
    for kind in (kind for kind in ("up", "down") if kind not in found):
        found[kind] = [np.zeros(day.steps) for day in days]
        findings.warn("left-out", f"{path}: holds no price of {kind}ward reserve, so those bids earn nothing.")
    return {kind: np.concatenate(by_day) for kind, by_day in found.items()}
