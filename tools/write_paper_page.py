"""Write docs/paper.md from the studies' output.

for name in methods heterogeneity continuous-time uncertainty scale; do hvactwin study $name; done
python tools/write_paper_page.py studies
"""

import sys
from pathlib import Path

import pandas as pd

BOX, HOMOTHET, OUTER, DIRECT = "Case 1: box", "Case 2: homothet", "Case 3: outer", "Case 4: direct"
AFFINE, DEFAULT = "Case 5: affine, trace", "default"
HEADINGS = {
    "expected_cost_usd": "Expected cost, USD",
    "gap": "Gap",
    "reserve_mwh": "Reserve, MWh",
    "settled_cost_usd": "Settled cost, USD",
    "variables": "Variables",
    "aggregation_s": "Aggregation, s",
    "day_ahead_s": "Day ahead, s",
}
INTRO = """\
# Our results beside the paper's

`tools/write_paper_page.py` makes this page from the output of `hvactwin study`; the verdicts are computed, and no input
was tuned to them. Each study is one day, 15 July. Times are from one AMD EPYC core.

The paper's curves and its exact 6-bus data are not public, so dollars cannot match; orderings and ratios can. Our wind
errors are RTS-GMLC's, about a quarter of capacity, so curtailment and shedding drive the costs, and calls last hours.
Case 5 is the paper's offer: one base and the trace objective, by our fast fit. *Default* adds our objective and
refinement. Direct control is stopped after 60 s, so its cost may be up to its gap too high.
[The method](method.md#departures-from-the-paper) lists where we depart from the paper.
"""
WHY_METHODS = """\
Table II units are slow, so their power limits do most of the binding, and a box of greatest volume loses little. A
uniform scale suits them badly, because their thermostats sit at the least power for different hours. With houses the
box is by far the worst: see [Benchmarks](benchmarks.md#tightness). Settled costs are one day's luck. On this day the
plans with reserve shed more than the plan without; open loop, a call cannot be changed within the hour.
"""
WHY_HETEROGENEITY = """\
The reasons are those above. Reserve capacity is a poor yardstick, since plans of nearly equal cost buy different
amounts.
"""
WHY_BASES = """\
Both are settled at five minutes, on the actual wind. Steps look cheaper the day before, because hourly means hide the
ramps that real time must then meet. Neither avoids curtailment: the wind's surplus is far beyond the fleet's size.
"""
WHY_UNCERTAINTY = """\
The paper gives a variance of 0.01 and no correlation; we take 0.1 K and 6 hours. Real errors are 17 times larger, and
leave the open-loop method no offer at all. The probabilities are over 1,000 Gaussian samples, and leave out instants
at which a unit's own thermostat comes too near the edge.
"""
WHY_SCALE = """\
With the published costs, the large units regulate for about what the fleets ask (17 USD/MWh), and little wind is
curtailed. Reserve is then worth next to nothing: all cases lie within the solver's gap of each other, so their order,
in expected and in settled cost, is noise. The paper saves 9% over the box; its wind, load and fleet buses are not
published, and may make a tighter system.
"""


def markdown(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)) + "\n"


def cases(table):
    def text(column, value):
        return f"{value:.2%}" if column == "gap" else f"{value:,.1f}" if column.endswith("_s") else f"{value:,.0f}"

    rows = [[case, *(text(column, row[column]) for column in HEADINGS)] for case, row in table.iterrows()]
    return markdown(["Case", *HEADINGS.values()], rows)


def claims(*rows):
    verdicts = [[claim, paper, ours, "yes" if holds else "**no**"] for claim, paper, ours, holds in rows]
    return markdown(["Claim", "Paper", "Ours", "Holds"], verdicts)


def listed(values, style):
    return ", ".join(f"{value:{style}}" for value in values)


def methods(table):
    inner = [BOX, HOMOTHET, AFFINE]
    reserve = table.reserve_mwh / table.reserve_mwh[DIRECT]
    saving = table.expected_cost_usd["no reserve"] - table.expected_cost_usd
    saving, rate, seconds = saving / saving[DIRECT], table.infeasibility_rate, table.day_ahead_s
    size = table.variables[DIRECT] / table.variables[AFFINE]
    return claims(
        (
            "Reserve against direct's rises from box to homothet to affine",
            "66%, 81%, 98%",
            listed(reserve[inner], ".0%"),
            reserve[inner].is_monotonic_increasing,
        ),
        (
            "Affine is the cheapest of those three",
            "3.40, 3.34, 3.24 kUSD",
            f"{listed(saving[inner], '.0%')} of direct's saving",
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
            "and the time",
            "64 s to 1.75 s",
            f"{seconds[DIRECT]:.0f} s or more to {seconds[AFFINE]:.1f} s",
            seconds[AFFINE] < seconds[DIRECT] / 2,
        ),
    )


def heterogeneity(table):
    labels = table.index.str.rsplit(" at ", n=1, expand=True)
    cost, reserve = (table[column].set_axis(labels).unstack(0) for column in ("expected_cost_usd", "reserve_mwh"))
    saving = cost.rsub(cost["no reserve"], axis=0)
    share = saving.div(saving[DIRECT], axis=0)[[BOX, HOMOTHET, AFFINE, DEFAULT]]
    distance = (reserve.div(reserve[DIRECT], axis=0) - 1).abs()
    alike, apart, paper = share.iloc[0], share.iloc[1:], [BOX, HOMOTHET, AFFINE]
    rows = [
        [delta, *(f"{row[case]:.0%} ({distance.loc[delta, case]:.0%})" for case in share)]
        for delta, row in share.iterrows()
    ]
    found = claims(
        (
            "With identical units, homothet and affine lose nothing",
            "0% from direct",
            f"{listed(alike[[HOMOTHET, AFFINE]], '.1%')} of its saving",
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
            f"{listed(distance[AFFINE].iloc[:3], '.0%')} up to δ = 1",
            distance[AFFINE].iloc[:3].max() < 0.05,
        ),
    )
    caption = "Share of direct control's saving, and in brackets the distance from its reserve:"
    return f"{found}\n{caption}\n\n{markdown(['δ', *share], rows)}"


def continuous_time(table):
    spline, step = table.loc["Case 5: spline"], table.loc["Case 5a: step"]

    def pair(column):
        return f"{spline[column]:,.0f} against {step[column]:,.0f}"

    lost = (spline.settled_curtailed_mwh + spline.settled_shed_mwh, step.settled_curtailed_mwh + step.settled_shed_mwh)
    return claims(
        (
            "Splines buy more reserve than steps",
            "190 against 150 MWh",
            f"{pair('reserve_mwh')} MWh",
            spline.reserve_mwh > step.reserve_mwh,
        ),
        (
            "They cost less in real time",
            "46,620 against 48,210 USD",
            f"{pair('settled_cost_usd')} USD",
            spline.settled_cost_usd < step.settled_cost_usd,
        ),
        (
            "They need less thermal regulation",
            "772 against 3,778 USD",
            f"{pair('settled_regulation_usd')} USD",
            spline.settled_regulation_usd < step.settled_regulation_usd,
        ),
        (
            "They avoid all curtailment and shedding",
            "only steps have any",
            f"{lost[0]:.0f} against {lost[1]:.0f} MWh",
            lost[0] < 0.5 < lost[1],
        ),
    )


def uncertainty(table):
    margin, none, risks = table.loc["Case 5: risk 0.01"], table.loc["Case 5b: no margin"], table.iloc[:-1]
    return claims(
        (
            "Without the margin there is more reserve",
            "217 against 190 MWh",
            f"{none.reserve_mwh:.0f} against {margin.reserve_mwh:.0f} MWh",
            none.reserve_mwh > margin.reserve_mwh,
        ),
        (
            "and it looks cheaper",
            "by 60 USD",
            f"by {margin.expected_cost_usd - none.expected_cost_usd:,.0f} USD",
            none.expected_cost_usd < margin.expected_cost_usd,
        ),
        (
            "but the band is then broken, and with it not",
            "Figs. 13-14",
            f"{none.violation_probability:.1%} against {margin.violation_probability:.1%} at the worst instant",
            none.violation_probability > 0.01 >= margin.violation_probability,
        ),
        (
            "Cost falls as the risk rises",
            "Fig. 15",
            f"{listed(risks.expected_cost_usd, ',.0f')} USD",
            risks.expected_cost_usd.is_monotonic_decreasing,
        ),
    )


def scale(table):
    inner, seconds = [BOX, HOMOTHET, AFFINE], table.loc[AFFINE, ["day_ahead_s", "aggregation_s"]]
    reserve, saving_usd = (
        table.reserve_mwh / table.reserve_mwh[AFFINE],
        table.expected_cost_usd["no reserve"] - table.expected_cost_usd,
    )
    return claims(
        (
            "Box and homothet find less reserve than affine",
            "34%, 80% of it",
            listed(reserve[inner[:2]], ".0%"),
            reserve[inner[:2]].max() < 0.95,
        ),
        (
            "Affine is the cheapest, by more than the gap",
            "2,622, 2,467, 2,381 kUSD",
            f"savings of {listed(saving_usd[inner], ',.0f')} USD",
            saving_usd[AFFINE] - saving_usd[inner[:2]].max() > (table.gap * table.expected_cost_usd)[inner].max(),
        ),
        (
            "It solves in minutes",
            "526 s by Gurobi, without aggregation",
            "{:.0f} s by HiGHS, and {:.0f} s of aggregation".format(*seconds),
            seconds.sum() < 526,
        ),
    )


SECTIONS = {
    "methods": ("Aggregation methods (Table III, Fig. 9)", methods, WHY_METHODS),
    "heterogeneity": ("Heterogeneity (Fig. 10)", heterogeneity, WHY_HETEROGENEITY),
    "continuous-time": ("Splines against steps (Table IV, Figs. 11-12)", continuous_time, WHY_BASES),
    "uncertainty": ("Weather margins (Table V, Figs. 13-15)", uncertainty, WHY_UNCERTAINTY),
    "scale": ("118 buses (Table VII)", scale, WHY_SCALE),
}

if __name__ == "__main__":
    parts = [INTRO]
    for name, (title, compare, why) in SECTIONS.items():
        found = pd.read_csv(Path(sys.argv[1], name, "table.csv"), index_col="case")
        parts += [f"## {title}\n", compare(found), *([] if name == "heterogeneity" else [cases(found)]), why]
    (Path(__file__).parents[1] / "docs/paper.md").write_text("\n".join(parts), encoding="utf-8")
