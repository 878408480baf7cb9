"""``bid``: the public function, and the checks of its arguments."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hvactwin.core import defaults
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.fleet_periods import read_fleet_periods
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.inputs.plugins import check_plugins, workers_for_plugins
from hvactwin.scenarios.inputs.prices import load_bid_prices
from hvactwin.workflows.answering import Answered, Output
from hvactwin.workflows.bid import answer
from hvactwin.workflows.bid.calls import QUARTER_MINUTES, WAYS
from hvactwin.workflows.bid.sizing import CONFIDENCES
from hvactwin.workflows.bid.trials import DURATIONS

_MOST_SAMPLES, _MOST_DAYS = 10_000, 31


class Bids(Answered):
    """What ``bid`` wrote: ``bids``, ``bid_curves`` and ``battery``, or ``tested``. docs/bids.md describes them."""


def bid(
    scenario: str | Path,
    prices: str | Path | None = None,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    confidence: float = defaults.CONFIDENCE,
    minutes: int = defaults.CALL_MINUTES,
    energy_prices: str | Path | None = None,
    test: str | Path | None = None,
    samples: int | None = None,
    overwrite: bool = False,
    cores: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Bids:
    """Find the reserve that each fleet can promise for each period, or test such a promise. It needs no grid.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds ``scenario.toml``.
        prices: A table of the prices of reserve up and down, and of energy, for the expected revenue.
        out: The folder to write. By default, a new one under ``bids/``.
        overrides: Scenario keys to change, dotted, like ``{"bids.rest_hours": 4}``.
        confidence: The probability with which a full call is to be met, from 0.5 to 0.99.
        minutes: How long a call lasts: whole quarter hours, up to 240.
        energy_prices: A table of the prices of energy, if ``prices`` has none.
        test: A table of ``time``, ``fleet``, ``lower_mw`` and ``raise_mw``, to be scored. No bids are then made.
        samples: On how many sampled days to ``test``. By default, 100.
        overwrite: Replace the results in ``out``, once the new ones are complete.
        cores: How many local cores to use. By default, all.
        scheduler: The address of a Dask scheduler, which then does the parallel work.
        progress: Show progress bars on standard error.

    Returns:
        The bids in MW, or the share of samples in which each was met.

    Raises:
        InputError: The scenario, a table or an argument is wrong, or the scenario has no fleet.
        RunError: A plug-in or a write failed.
    """
    case, findings, bars = load_fleet_case(scenario, overrides), Findings(), Bars() if progress else SILENT
    if problems := [*_unfit_terms(case, confidence, minutes), *_unfit_options(prices, energy_prices, test, samples)]:
        raise InputError(*problems)
    check_plugins(case)
    workers = workers_for_plugins(case, Workers(cores, scheduler))
    if test:
        columns, days = [f"{way}_mw" for way in WAYS], [one.day for one in case.days]
        given_mw = read_fleet_periods(Path(test), columns, list(case.fleets), days, findings, signed=False)
        find = partial(answer.tested, case, given_mw, minutes, samples or defaults.TESTED_SAMPLES, workers, bars)
    else:
        usd_per_mwh = load_bid_prices(case, Path(prices), energy_prices, findings) if prices else None
        find = partial(answer.made, case, confidence, minutes, usd_per_mwh, workers, bars)
    output = Output(out, "bids", overwrite, (prices, energy_prices, test))
    return Bids(*output.write(case, "bid-test" if test else "bid", findings.notices, find))


def _unfit_terms(case: FleetCase, confidence: float, minutes: int) -> Iterator[str]:
    keys, longest = case.scenario.time, QUARTER_MINUTES * DURATIONS[-1]
    if not case.fleets:
        yield "fleets: there is none to bid for. Add a [fleets.NAME] section."
    if not CONFIDENCES[0] <= confidence <= CONFIDENCES[-1]:
        yield f"--confidence: must be from {CONFIDENCES[0]} to {CONFIDENCES[-1]}, like 0.95, not {confidence:g}."
    if minutes not in range(QUARTER_MINUTES, longest + 1, QUARTER_MINUTES):
        yield f"--minutes: must be whole quarter hours from {QUARTER_MINUTES} to {longest}, not {minutes}."
    if QUARTER_MINUTES % keys.step_minutes:
        yield "time.step_minutes: calls are judged by the quarter hour, so it must be 1, 3, 5 or 15."
    if keys.days > _MOST_DAYS:
        yield f"time.days: bids are made for at most {_MOST_DAYS} days at once. Lower it."
    if not case.scenario.comfort.feedback:
        yield "comfort.feedback: false leaves the homes no way to follow a call that was not planned. Set it to true."


def _unfit_options(prices: object, energy_prices: object, test: object, samples: int | None) -> Iterator[str]:
    if samples is not None and not (test and 1 <= samples <= _MOST_SAMPLES):
        yield f"--samples: goes with --test, and must be from 1 to {_MOST_SAMPLES:,}."
    if prices and test:
        yield "--prices: a test takes no prices. Leave out one of the two."
    if energy_prices and not prices:
        yield "--energy-prices: goes with the --prices of reserve. Give those too."
