"""The claims of Liu and others' paper, each with the paper's value, ours from a study's table, and the verdict."""

from collections.abc import Iterable
from typing import Any, TypedDict

import pandas as pd

BOX, HOMOTHET, OUTER, DIRECT = "Case 1: box", "Case 2: homothet", "Case 3: outer", "Case 4: direct"
AFFINE, DEFAULT = "Case 5: affine, trace", "default"


class Claim(TypedDict):
    claim: str
    paper: str
    ours: str
    reproduces: bool


def claims_of(study: str, table: pd.DataFrame) -> list[Claim]:
    """The paper's claims for one study, with verdicts. ``table`` is the study's ``table.csv``, indexed by case."""
    compare = {
        "methods": _methods,
        "heterogeneity": _heterogeneity,
        "continuous-time": _continuous_time,
        "uncertainty": _uncertainty,
        "scale": _scale,
    }
    return compare[study](table)


def _claims(*rows: tuple[str, str, str, object]) -> list[Claim]:
    return [Claim(claim=claim, paper=paper, ours=ours, reproduces=bool(holds)) for claim, paper, ours, holds in rows]


def beside_direct(table: Any) -> tuple[Any, Any]:
    """By heterogeneity and case: the share of direct control's saving, and the distance from its reserve."""
    labels = table.index.str.rsplit(" at ", n=1, expand=True)
    cost, reserve = (table[column].set_axis(labels).unstack(0) for column in ("expected_cost_usd", "reserve_mwh"))
    saving = cost.rsub(cost["no reserve"], axis=0)
    share = saving.div(saving[DIRECT], axis=0)[[BOX, HOMOTHET, AFFINE, DEFAULT]]
    distance = (reserve.div(reserve[DIRECT], axis=0) - 1).abs()
    return share, distance


def _listed(values: Iterable[float], style: str) -> str:
    return ", ".join(f"{value:{style}}" for value in values)


def _methods(table: Any) -> list[Claim]:
    inner = [BOX, HOMOTHET, AFFINE]
    reserve = table.reserve_mwh / table.reserve_mwh[DIRECT]
    saving = table.expected_cost_usd["no reserve"] - table.expected_cost_usd
    saving, rate, seconds = saving / saving[DIRECT], table.infeasibility_rate, table.day_ahead_s
    size = table.variables[DIRECT] / table.variables[AFFINE]
    return _claims(
        (
            "Reserve against direct's rises from box to homothet to affine",
            "66%, 81%, 98%",
            _listed(reserve[inner], ".0%"),
            reserve[inner].is_monotonic_increasing,
        ),
        (
            "Affine is the cheapest of those three",
            "3.40, 3.34, 3.24 kUSD",
            f"{_listed(saving[inner], '.0%')} of direct's saving",
            saving[inner].idxmax() == AFFINE,
        ),
        (
            "Affine is within a few percent of direct",
            "98% of its reserve",
            f"{saving[AFFINE]:.1%} of its saving; default {saving[DEFAULT]:.1%}",
            saving[AFFINE] > 0.95,
        ),
        (
            "The outer set looks cheaper than direct, but cannot always be split",
            "28% infeasible",
            f"{saving[OUTER]:.0%} of its saving, {rate[OUTER]:.0%} infeasible",
            saving[OUTER] > 1 and rate[OUTER] > 0,
        ),
        ("Aggregation shrinks the model", "4.6 times", f"{size:.1f} times", size > 2),
        (
            "Aggregation shortens the solve",
            "64 s to 1.75 s",
            f"{seconds[DIRECT]:.0f} s or more to {seconds[AFFINE]:.1f} s",
            seconds[AFFINE] < seconds[DIRECT] / 2,
        ),
    )


def _heterogeneity(table: Any) -> list[Claim]:
    share, distance = beside_direct(table)
    alike, apart, paper = share.iloc[0], share.iloc[1:], [BOX, HOMOTHET, AFFINE]
    return _claims(
        (
            "With identical units, homothet and affine lose nothing",
            "0% from direct",
            f"{_listed(alike[[HOMOTHET, AFFINE]], '.1%')} of its saving",
            alike[[HOMOTHET, AFFINE]].min() > 0.98,
        ),
        (
            "Otherwise affine is the best of the three",
            "at every δ",
            f"at {(apart[paper].idxmax(axis=1) == AFFINE).sum()} of {len(apart)}",
            (apart[paper].idxmax(axis=1) == AFFINE).all(),
        ),
        (
            "The box is the worst",
            "at every δ",
            f"at {(share[paper].idxmin(axis=1) == BOX).sum()} of {len(share)}",
            (share[paper].idxmin(axis=1) == BOX).all(),
        ),
        (
            "Affine's reserve is within 5% of direct's",
            "up to δ = 1.4",
            f"{_listed(distance[AFFINE].iloc[:3], '.0%')} up to δ = 1",
            distance[AFFINE].iloc[:3].max() < 0.05,
        ),
    )


def _continuous_time(table: Any) -> list[Claim]:
    spline, step = table.loc["Case 5: spline"], table.loc["Case 5a: step"]

    def pair(column: str) -> str:
        return f"{spline[column]:,.0f} against {step[column]:,.0f}"

    lost = (spline.settled_curtailed_mwh + spline.settled_shed_mwh, step.settled_curtailed_mwh + step.settled_shed_mwh)
    return _claims(
        (
            "Splines buy more reserve than steps",
            "190 against 150 MWh",
            f"{pair('reserve_mwh')} MWh",
            spline.reserve_mwh > step.reserve_mwh,
        ),
        (
            "Splines cost less in real time",
            "46,620 against 48,210 USD",
            f"{pair('settled_cost_usd')} USD",
            spline.settled_cost_usd < step.settled_cost_usd,
        ),
        (
            "Splines need less thermal regulation",
            "772 against 3,778 USD",
            f"{pair('settled_regulation_usd')} USD",
            spline.settled_regulation_usd < step.settled_regulation_usd,
        ),
        (
            "Splines avoid all curtailment and shedding",
            "only steps have any",
            f"{lost[0]:.0f} against {lost[1]:.0f} MWh",
            lost[0] < 0.5 < lost[1],
        ),
    )


def _uncertainty(table: Any) -> list[Claim]:
    margin, none, risks = table.loc["Case 5: risk 0.01"], table.loc["Case 5b: no margin"], table.iloc[:-1]
    return _claims(
        (
            "Without the margin there is more reserve",
            "217 against 190 MWh",
            f"{none.reserve_mwh:.0f} against {margin.reserve_mwh:.0f} MWh",
            none.reserve_mwh > margin.reserve_mwh,
        ),
        (
            "Without the margin the plan looks cheaper",
            "by 60 USD",
            f"by {margin.expected_cost_usd - none.expected_cost_usd:,.0f} USD",
            none.expected_cost_usd < margin.expected_cost_usd,
        ),
        (
            "Only without the margin is the band broken",
            "Figs. 13-14",
            f"{none.violation_probability:.1%} against {margin.violation_probability:.1%} at the worst instant",
            none.violation_probability > 0.01 >= margin.violation_probability,
        ),
        (
            "Cost falls as the risk rises",
            "Fig. 15",
            f"{_listed(risks.expected_cost_usd, ',.0f')} USD",
            risks.expected_cost_usd.is_monotonic_decreasing,
        ),
    )


def _scale(table: Any) -> list[Claim]:
    inner, seconds = [BOX, HOMOTHET, AFFINE], table.loc[AFFINE, ["day_ahead_s", "aggregation_s"]]
    reserve, saving_usd = (
        table.reserve_mwh / table.reserve_mwh[AFFINE],
        table.expected_cost_usd["no reserve"] - table.expected_cost_usd,
    )
    return _claims(
        (
            "Box and homothet find less reserve than affine",
            "34%, 80% of it",
            _listed(reserve[inner[:2]], ".0%"),
            reserve[inner[:2]].max() < 0.95,
        ),
        (
            "Affine is the cheapest, by more than the gap",
            "2,622, 2,467, 2,381 kUSD",
            f"savings of {_listed(saving_usd[inner], ',.0f')} USD",
            saving_usd[AFFINE] - saving_usd[inner[:2]].max() > (table.gap * table.expected_cost_usd)[inner].max(),
        ),
        (
            "It solves in minutes",
            "526 s by Gurobi, without aggregation",
            "{:.0f} s by HiGHS, and {:.0f} s of aggregation".format(*seconds),
            seconds.sum() < 526,
        ),
    )
