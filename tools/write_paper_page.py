"""Write docs/paper.md from the studies' output.

for name in methods heterogeneity continuous-time uncertainty scale; do hvactwin study $name; done
python tools/write_paper_page.py studies
"""

import sys
from pathlib import Path

import pandas as pd

from hvactwin.results.paper_claims import beside_direct, claims_of

INTRO = """\
# Our results beside the paper's

`tools/write_paper_page.py` makes this page from the output of `hvactwin study`; the verdicts are computed, and no input
was tuned to them. Each study is one day, 15 July. Times are from shared cores.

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
Reserve capacity is a poor yardstick, since plans of nearly equal cost buy different amounts.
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


def claims(name, table):
    rows = [[*list(one.values())[:3], "yes" if one["reproduces"] else "**no**"] for one in claims_of(name, table)]
    return markdown(["Claim", "Paper", "Ours", "Holds"], rows)


def spreads(table):
    share, distance = beside_direct(table)
    rows = [
        [delta, *(f"{row[case]:.0%} ({distance.loc[delta, case]:.0%})" for case in share)]
        for delta, row in share.iterrows()
    ]
    caption = "Share of direct control's saving, and in brackets the distance from its reserve:"
    return f"{caption}\n\n{markdown(['δ', *share], rows)}"


SECTIONS = {
    "methods": ("Aggregation methods (Table III, Fig. 9)", WHY_METHODS),
    "heterogeneity": ("Heterogeneity (Fig. 10)", WHY_HETEROGENEITY),
    "continuous-time": ("Splines against steps (Table IV, Figs. 11-12)", WHY_BASES),
    "uncertainty": ("Weather margins (Table V, Figs. 13-15)", WHY_UNCERTAINTY),
    "scale": ("118 buses (Table VII)", WHY_SCALE),
}

if __name__ == "__main__":
    parts = [INTRO]
    for name, (title, why) in SECTIONS.items():
        found = pd.read_csv(Path(sys.argv[1], name, "table.csv"), index_col="case")
        parts += [f"## {title}\n", claims(name, found), *([spreads(found)] if name == "heterogeneity" else []), why]
    (Path(__file__).parents[1] / "docs/paper.md").write_text("\n".join(parts), encoding="utf-8")
