"""``study``: the paper's experiments, each a set of closed-loop runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hvactwin.core.errors import InputError, RunError
from hvactwin.readers.findings import suggestion
from hvactwin.results.destination import output_folder, require_empty
from hvactwin.results.drafts import drafted
from hvactwin.results.folder import Run, numbers_of
from hvactwin.results.html import study_figures as figures
from hvactwin.results.html.charts import Section, write_page
from hvactwin.results.paper_claims import AFFINE, BOX, DEFAULT, DIRECT, HOMOTHET, OUTER, claims_of
from hvactwin.runtime.progress import SILENT, Bars
from hvactwin.runtime.workers import Workers
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.schema import Scenario
from hvactwin.workflows.batch import BatchRun, run_batch
from hvactwin.workflows.validate.monte_carlo import validate

_METHOD = "aggregation.method"
# Case 5 is the paper's offer: one base and the trace objective, with no refinement.
_PAPER: dict[str, Any] = {_METHOD: "affine", "aggregation.objective": "trace", "aggregation.refine": False}
_METHODS: dict[str, dict[str, Any]] = {
    "no reserve": {_METHOD: "none"},
    BOX: {_METHOD: "box"},
    HOMOTHET: {_METHOD: "homothet"},
    OUTER: {_METHOD: "outer"},
    # This case's MILP would take hours to solve, and its starting solution is already close to the optimum.
    DIRECT: {_METHOD: "direct", "dispatch.time_limit_s": 60},
    AFFINE: _PAPER,
    DEFAULT: {_METHOD: "affine"},
}
_HETEROGENEITIES = (0.0, 0.5, 1.0, 1.5)
_RISKS = (0.005, 0.01, 0.05, 0.1)
_COLUMNS = {
    "dispatch.objective_usd": "expected_cost_usd",
    "dispatch.gap": "gap",
    "dispatch.expected_cost_usd.fuel": "fuel_usd",
    "dispatch.expected_cost_usd.reserve_capacity": "reserve_capacity_usd",
    "dispatch.expected_cost_usd.reserve_deployment": "reserve_deployment_usd",
    "dispatch.expected_cost_usd.regulation": "regulation_usd",
    "dispatch.expected_cost_usd.curtailment": "curtailment_usd",
    "dispatch.expected_cost_usd.shedding": "shedding_usd",
    "dispatch.reserve_mwh": "reserve_mwh",
    "dispatch.undeliverable_rate": "infeasibility_rate",
    "cost_usd.total": "settled_cost_usd",
    "cost_usd.regulation": "settled_regulation_usd",
    "energy_mwh.curtailed": "settled_curtailed_mwh",
    "energy_mwh.shed": "settled_shed_mwh",
    "dispatch.variables": "variables",
    "dispatch.binaries": "binaries",
    "timings_s.aggregation": "aggregation_s",
    "timings_s.day_ahead": "day_ahead_s",
}


@dataclass(frozen=True)
class Study:
    title: str
    scenario: str
    cases: Mapping[str, Mapping[str, Any]]
    draw: Callable[[pd.DataFrame, Mapping[str, Run]], list[Section]]
    validated: bool = False


def _studies(fleets: list[str]) -> dict[str, Study]:
    def without(*words: str) -> dict[str, Mapping[str, Any]]:
        return {label: keys for label, keys in _METHODS.items() if not label.endswith(words)}

    spreads = {
        f"{label} at {delta:g}": {**keys, **{f"fleets.{name}.heterogeneity": delta for name in fleets}}
        for delta in _HETEROGENEITIES
        for label, keys in without("outer").items()
    }
    bases: dict[str, dict[str, Any]] = {
        "no reserve, spline": {_METHOD: "none"},
        "Case 5: spline": _PAPER,
        "no reserve, step": {_METHOD: "none", "aggregation.basis": "step"},
        "Case 5a: step": _PAPER | {"aggregation.basis": "step"},
    }
    risks = {f"Case 5: risk {risk:g}": _PAPER | {"comfort.risk": risk} for risk in _RISKS}
    risks["Case 5b: no margin"] = _PAPER | {"weather.sigma_k": 0.0}
    return {
        "methods": Study("Aggregation methods (Table III, Fig. 9)", "six-bus", _METHODS, figures.methods),
        "heterogeneity": Study("Heterogeneity (Fig. 10)", "six-bus", spreads, figures.heterogeneity),
        "continuous-time": Study("Splines against steps (Table IV, Figs. 11-12)", "six-bus", bases, figures.bases),
        "uncertainty": Study("Weather margins (Table V, Figs. 13-15)", "six-bus", risks, figures.uncertainty, True),
        "scale": Study("118 buses (Table VII)", "ieee118", without("outer", "direct"), figures.methods),
    }


def study(
    name: str,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    cores: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Repeat one of the paper's experiments, and write ``table.csv`` and ``figures.html``.

    Args:
        name: ``methods``, ``heterogeneity``, ``continuous-time``, ``uncertainty`` or ``scale``.
        out: The folder to write. By default, a new one under ``studies/``.
        overrides: Scenario keys to change, dotted, like ``{"time.days": 2}``. docs/scenario.md gives their units.
        cores: How many local cores to use. By default, all.
        progress: Show progress bars on standard error.

    Returns:
        A row for each case; the columns' names end in their units. ``attrs["page"]`` is the path of the figures, and
        ``attrs["claims"]`` lists each ``claim`` with the values ``paper`` and ``ours``, and whether it ``reproduces``.

    Raises:
        InputError: The name or an override is wrong, or ``out`` is not empty.
        RunError: One of the runs failed, or a write did.
    """
    known = _studies([])
    if name not in known:
        raise InputError(f"study: {name!r} is unknown. {suggestion(name, known)}")
    # The cache would hide the time that aggregation takes.
    overrides = {"aggregation.cache": False, **(overrides or {})}
    scenario = load_case(known[name].scenario, overrides).scenario
    chosen = _studies(list(scenario.fleets))[name]
    with output_folder(out, Path("studies") / name, "repeat the command with an empty folder") as folder:
        require_empty(folder)
        return _carried_out(name, chosen, scenario, overrides, folder, cores, progress)


def _carried_out(
    name: str,
    chosen: Study,
    scenario: Scenario,
    overrides: Mapping[str, Any],
    folder: Path,
    cores: int | None,
    progress: bool,
) -> pd.DataFrame:
    members = {label: BatchRun(keys) for label, keys in chosen.cases.items()}
    with (Bars() if progress else SILENT).stage(f"{len(members)} runs", len(members)) as advance:
        finished = run_batch(chosen.scenario, overrides, list(members.values()), folder, Workers(cores))
        for label, (_, summary) in zip(members, finished, strict=True):
            if summary["status"] != "complete":
                raise RunError(f"{label}: {summary['error']}")
            advance(1)

    runs = {label: Run(folder / "members" / member.name) for label, member in members.items()}
    table = pd.DataFrame([{"case": label} | numbers_of(run.summary) for label, run in runs.items()])
    table = table.reindex(columns=["case", *_COLUMNS]).rename(columns=_COLUMNS)
    if chosen.validated:
        for row, run in enumerate(runs.values()):
            found = validate(run, overrides={"weather.sigma_k": scenario.weather.sigma_k}, cores=cores).summary
            table.loc[row, "violation_probability"] = found["controlled"]["violation_probability"]["value"]
    with drafted(folder / "table.csv") as draft:
        table.to_csv(draft, index=False)
    claims = claims_of(name, table.set_index("case"))
    verdicts = pd.DataFrame(claims).replace({True: "yes", False: "no"}).rename(columns=str.capitalize)
    limits = [
        f"{label}: {notice['text']}"
        for label, run in runs.items()
        for notice in run.summary["notices"]
        if notice["code"] == "time-limit"
    ]
    sections = [
        *([Section("Time limits", items=[limits], alert=True)] if limits else []),
        Section("The paper's claims", "Dollars cannot match, as its data are not public; orderings can.", [verdicts]),
        *chosen.draw(table, runs),
        Section("Table", "Settled figures are those of the closed loop; the others are the plan's.", [table]),
    ]
    answer = f"{sum(one['reproduces'] for one in claims)} of the paper's {len(claims)} claims reproduce here."
    intro = f"Scenario {chosen.scenario} on {scenario.time.start}. Each case's run folder is under members/."
    table.attrs["page"] = write_page(folder / "figures.html", chosen.title, intro, sections, answer)
    table.attrs["claims"] = claims
    return table
