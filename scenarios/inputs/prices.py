"""A file of energy prices on a case's steps."""

from pathlib import Path

from hvactwin.core.arrays import Floats
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.prices import read_daily_prices
from hvactwin.scenarios.file_keys import EnergyPriceKeys
from hvactwin.scenarios.inputs.case import FleetCase


def load_prices(case: FleetCase, path: Path, findings: Findings) -> list[Floats]:
    """USD/MWh, for each day."""
    described = (case.scenario.energy_prices or EnergyPriceKeys()).description(
        "energy_prices", case.scenario.ask_in_doubt
    )
    return read_daily_prices(path, [inputs.day for inputs in case.days], described, findings)
