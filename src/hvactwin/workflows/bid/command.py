"""``bid``: checks what is asked, and writes the answer."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hvactwin.core import defaults, fallbacks, files
from hvactwin.core.errors import InputError
from hvactwin.core.notices import Notice, said
from hvactwin.readers.findings import Findings
from hvactwin.readers.series.fleet_periods import read_fleet_periods
from hvactwin.results.destination import Destination, output_folder
from hvactwin.results.folder import write_json
from hvactwin.results.html.report import write_report
from hvactwin.results.tables import read_table
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.case import FleetCase
from hvactwin.scenarios.inputs.loading import load_fleet_case
from hvactwin.scenarios.inputs.plugins import check_plugins, workers_for_plugins
from hvactwin.scenarios.inputs.prices import load_bid_prices
from hvactwin.workflows.bid import answer
from hvactwin.workflows.bid.calls import QUARTER_MINUTES, WAYS
from hvactwin.workflows.bid.sizing import CONFIDENCES
from hvactwin.workflows.bid.trials import DURATIONS
from hvactwin.workflows.opening import default_folder, opening_summary, write_inputs

_MOST_SAMPLES, _MOST_DAYS = 10_000, 31


@dataclass(frozen=True)
class Bids:
    """What ``bid`` wrote. docs/bids.md describes the summary and the tables."""

    folder: Path
    summary: dict[str, Any]

    def table(self, name: str = "") -> pd.DataFrame:
        """``bids``, ``bid_curves`` or ``battery``; or, of a test, ``tested``. By default, the first of these."""
        known = [Path(file).stem for file in files.ANSWERS[self.summary["kind"]]]
        if name and name not in known:
            raise InputError(f"{self.folder} has no table {name!r}. It has: {', '.join(known)}.")
        return read_table(self.folder, name or known[0], self.summary["timezone"])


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
    started_s, case, findings = time.perf_counter(), load_fleet_case(scenario, overrides), Findings()
    given = {"prices": prices, "energy-prices": energy_prices, "test": test}
    _check(case, confidence, minutes, samples, {flag: Path(path) for flag, path in given.items() if path}, out)
    check_plugins(case)
    days, bars = [one.day for one in case.days], Bars() if progress else SILENT
    columns, workers = [f"{way}_mw" for way in WAYS], workers_for_plugins(case, Workers(cores, scheduler))
    given_mw = read_fleet_periods(Path(test), columns, list(case.fleets), days, findings, False) if test else None
    usd_per_mwh = load_bid_prices(case, Path(prices), energy_prices, findings) if prices else None
    summary: dict[str, Any] = {**opening_summary(case), "kind": "bid-test" if test else "bid", "minutes": minutes}
    summary["rest_hours"] = case.scenario.bids.rest_hours if case.scenario.bids.earlier_call else None
    with output_folder(out, default_folder("bids", case), "repeat the command with --overwrite") as folder:
        destination = Destination.claim(folder, overwrite)
        write_json(destination.work / files.SUMMARY, summary)
        write_inputs(case, destination)
        with fallbacks.recording() as noted:
            if given_mw is None:
                found = answer.made(case, confidence, minutes, usd_per_mwh, workers, bars)
            else:
                found = answer.tested(case, given_mw, minutes, samples or defaults.TESTED_SAMPLES, workers, bars)
        for name, table in found.tables.items():
            table.round(6).to_csv(destination.work / name, index=False)
        notices = [*case.notices, *findings.notices, *fallbacks.as_notices(noted), *_why_nothing(found.summary)]
        summary |= (
            found.summary | said(notices) | {"start": days[0].timestamp(0), "end": days[-1].timestamp(days[-1].steps)}
        )
        summary |= {"status": "complete", "timings_s": {"total": time.perf_counter() - started_s}}
        write_json(destination.work / files.SUMMARY, summary)
        write_report(destination.work)
        destination.take_over()
    return Bids(destination.home, summary)


def _check(
    case: FleetCase,
    confidence: float,
    minutes: int,
    samples: int | None,
    inputs: dict[str, Path],
    out: str | Path | None,
) -> None:
    keys, longest = case.scenario.time, QUARTER_MINUTES * DURATIONS[-1]
    in_out = [flag for flag, path in inputs.items() if out and path.resolve() == Path(out, files.BIDS).resolve()]
    faults = {
        "fleets: there is none to bid for. Add a [fleets.NAME] section.": not case.fleets,
        f"--confidence: must be from {CONFIDENCES[0]} to {CONFIDENCES[-1]}, like 0.95, not {confidence:g}.": (
            not CONFIDENCES[0] <= confidence <= CONFIDENCES[-1]
        ),
        f"--minutes: must be whole quarter hours from {QUARTER_MINUTES} to {longest}, not {minutes}.": (
            minutes not in range(QUARTER_MINUTES, longest + 1, QUARTER_MINUTES)
        ),
        "time.step_minutes: calls are judged by the quarter hour, so it must be 1, 3, 5 or 15.": (
            QUARTER_MINUTES % keys.step_minutes
        ),
        f"time.days: bids are made for at most {_MOST_DAYS} days at once. Lower it.": keys.days > _MOST_DAYS,
        "comfort.feedback: false leaves the homes no way to follow a call that was not planned. Set it to true.": (
            not case.scenario.comfort.feedback
        ),
        f"--samples: goes with --test, and must be from 1 to {_MOST_SAMPLES:,}.": (
            samples is not None and not ("test" in inputs and 1 <= samples <= _MOST_SAMPLES)
        ),
        "--prices: a test takes no prices. Leave out one of the two.": {"prices", "test"} <= inputs.keys(),
        "--energy-prices: goes with the --prices of reserve. Give those too.": (
            "energy-prices" in inputs and "prices" not in inputs
        ),
        f"--out: {out} holds the bids to be tested, which would be replaced. Choose another folder.": in_out,
    }
    if problems := [text for text, is_so in faults.items() if is_so]:
        raise InputError(*problems)


def _why_nothing(summary: dict[str, Any]) -> list[Notice]:
    if "peak" not in summary or summary["peak"]["lower_mw"]:
        return []
    text = (
        "No cut can be promised at the peak. Either the load may be too low then, or the fleet cannot follow a call "
        "within 5% in every quarter hour, which takes about a thousand cycling homes. Try a lower --confidence or "
        "fewer --minutes."
    )
    return [Notice("no-room", text)]
