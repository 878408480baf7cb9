"""Grids from MATPOWER cases and from tables."""

import numpy as np
import pandas as pd
import pytest
from dc_dispatch import dispatch_usd_per_h
from needs import shared_data
from scenario_files import CASE

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.formats import read_grid
from hvactwin.readers.grid.matpower_syntax import read_case_file
from hvactwin.scenarios.inputs.loading import load_case


def read(tmp_path, text=CASE, commitment=None):
    (tmp_path / "case.m").write_text(text)
    if commitment:
        (tmp_path / "units.csv").write_text(commitment)
    findings = Findings()
    grid = read_grid(tmp_path / "case.m", commitment and tmp_path / "units.csv", findings).grid
    return grid, " ".join(findings.warnings)


def test_matpower_conventions(tmp_path):
    grid, warnings = read(tmp_path)
    lines, units = grid.branches, grid.generators
    assert grid.buses == (3, 5, 70)
    assert grid.load_share == pytest.approx([0.6, -0.1, 0.5])
    assert lines.name == ("L1", "L2", "L3", "L5")
    assert lines.x_pu.tolist() == [0.2, 0.4, 0.2, 0.8]
    assert lines.limit_mw.tolist() == [np.inf, np.inf, 80, 60]
    assert (lines.tap_ratio.tolist(), lines.shift_deg.tolist()) == ([1, 1, 0.95, 1], [0, 0, 3, 0])
    assert (units.name, units.bus.tolist(), units.startup_cost_usd.tolist()) == (
        ("G1", "G4"),
        [0, 2],
        [100, 30],
    )
    assert (
        units.cost_quadratic_usd_per_mw2h[0],
        units.cost_linear_usd_per_mwh[0],
        units.cost_fixed_usd_per_h[0],
    ) == (0.01, 12, 50)
    assert units.cost_points[1].tolist() == [[10, 200], [50, 1000], [90, 2200]]
    assert "no capacity: G3" in warnings


def test_a_commitment_table_replaces_only_what_it_gives(tmp_path):
    units = read(tmp_path, commitment="name;min_up_h;ramp_mw_per_h;initial_on_h\n4;3;22,5;-2\nG1;5;;5\n")[0].generators
    assert (units.min_up_h.tolist(), units.ramp_mw_per_h.tolist()) == ([5, 3], [np.inf, 22.5])
    assert units.initial_on_h.tolist() == [5, -2]
    with pytest.raises(InputError, match=r"units\.csv, row 2, column name: 'G9' is not among G1 to G4"):
        read(tmp_path, commitment="name,min_up_h\nG9,2\n")


def test_zero_reactance_and_unbounded_units_are_read_with_a_warning(tmp_path):
    grid, warnings = read(tmp_path, CASE.replace("3  5  0 0.1", "3  5  0 0").replace("1 200 20", "1 Inf -Inf"))
    assert grid.flows_mw(np.array([10, -10, 0]))[0] - grid.loop_flow_mw[0] == pytest.approx(10, abs=0.01)
    assert np.isfinite(grid.generators.p_max_mw).all() and grid.generators.p_min_mw[0] == 0
    assert "no reactance in L1" in warnings and "Pmax of Inf" in warnings


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.branch(:, 4) = mpc.branch(:, 4) / 2;",
        "mpc = scale_load(2, mpc);",
        "mpc.baseMVA = 10;",
        "if x",
        "y = eval('1');",
    ],
)
def test_statements_that_change_the_data_are_refused_by_line(tmp_path, statement):
    harmless = "[PQ, PV] = idx_bus;\nVbase = mpc.bus(1, 10) * 1e3;\n%{\nmpc.bus = [];\n%}\n"
    assert read(tmp_path, CASE + harmless)[0].buses == (3, 5, 70)
    with pytest.raises(InputError, match=rf"^\S*case\.m, line {CASE.count(chr(10)) + 6}: .*savecase\.$"):
        read(tmp_path, CASE + harmless + statement)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("50 1000 90 2200", "50 1500 90 2200", "line 29: the cost bends down: the dispatch needs a convex"),
        ("3 0.01 12 50 0", "3 -0.01 12 50 0", "line 26: the quadratic term is negative"),
        ("3 0.01 12 50 0", "4 1 0.01 12 50", "line 26: a cost above the second degree"),
        ("5  70 0 0.1", "5  71 0 0.1", "row 19, column to_bus: '71' is not in mpc.bus"),
        (
            "    80  4 ",
            "    81  1   9  0 0 0 2 1 0 230 1 1.1 0.9;\n    80  4 ",
            "islands: no branch in service joins bus 81",
        ),
        ("5   1  -10  0", "5   1  -10", "line 6: 12 values"),
        ("mpc.gencost", "mpc.other", "has no mpc.gencost"),
        ("90 2200;\n];", "90 2200;", "line 25: a bracket is never closed"),
    ],
)
def test_case_faults_are_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, CASE.replace(old, new))


def test_reactances_that_cancel_are_refused(tmp_path):
    radial = CASE.replace("0, 0, 0, 0, 1", "0, 0, 0, 0, 0")
    assert read(tmp_path, radial.replace("3  5  0 0.2", "3  5  0 -0.2"))[0].branches.x_pu[1] == -0.4
    with pytest.raises(InputError, match="negative reactance of L2 cancels"):
        read(tmp_path, radial.replace("3  5  0 0.2", "3  5  0 -0.1"))


def test_the_fewest_columns_make_a_grid_of_one_bus(tmp_path):
    (tmp_path / "Generators.CSV").write_text("bus,p_max_mw,cost_linear_usd_per_mwh\n7,300,20\n")
    (tmp_path / "branches.csv").write_text("from_bus,to_bus,x_pu\n")
    (tmp_path / "loads.csv").write_text("bus,p_mw\n7,40\n7,10\n")
    grid = read_grid(tmp_path, None, Findings()).grid
    assert (grid.buses, grid.load_share.tolist(), len(grid.branches)) == ((7,), [1], 0)


@pytest.mark.parametrize(("bundled", "sample"), [("six-bus", "six_bus"), ("ieee118", "ieee118")])
def test_bundled_grids_hold_the_published_figures(bundled, sample):
    folder = shared_data(sample)
    for grid in (load_case(bundled).grid, read_grid(folder, None, Findings()).grid):
        for name, things in (("generators", grid.generators), ("branches", grid.branches)):
            for column, values in pd.read_csv(folder / f"{name}.csv").drop(columns="r_pu", errors="ignore").items():
                ours = getattr(things, column)
                assert list(np.array(grid.buses)[ours] if "bus" in column else ours) == pytest.approx(list(values))
        loads = pd.read_csv(folder / "loads.csv")
        assert grid.load_share[loads["bus"] - 1] == pytest.approx(loads["share"], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "load_mw"), [("5_pjm", 1000), ("14_ieee", 259), ("30_ieee", 283.4), ("118_ieee", 4242)]
)
def test_pglib_dispatch_matches_the_baseline_under_its_line_model(name, load_mw):
    """The baseline's susceptance is x / (r² + x²), without taps; ours is MATPOWER's 1 / (x tap)."""
    path = shared_data(f"pglib_opf/pglib_opf_case{name}.m")
    baseline = pd.read_csv(path.parent / "baseline.csv", index_col="case").loc[path.stem, "dc_opf_usd_per_h"]
    grid = read_grid(path, None, Findings()).grid
    r_pu = np.array([float(cells[2]) for _, cells in read_case_file(path, path.read_text()).matrices["branch"]])
    theirs = 100 * grid.branches.x_pu / (r_pu**2 + grid.branches.x_pu**2)
    assert dispatch_usd_per_h(grid, load_mw, theirs) == pytest.approx(baseline, rel=1e-4)
    assert dispatch_usd_per_h(grid, load_mw) == pytest.approx(baseline, rel=0.005 if name == "30_ieee" else 0.001)


IN_OHMS_AND_KW = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""


def test_a_distribution_case_converts_its_ohms_and_kilowatts(tmp_path):
    def read(text):
        (tmp_path / "case.m").write_text(text)
        return read_grid(tmp_path / "case.m", None, Findings()).grid

    grid = read(CASE.replace("= 50;", "= 50/3;") + IN_OHMS_AND_KW)
    # 100 MVA at 230 kV is 529 ohms. The shunt of 5 MW is not converted.
    assert grid.branches.x_pu[0] == pytest.approx(0.1 / 529)
    assert grid.load_share == pytest.approx(np.array([0.048, -0.008, 5.036]) / 5.076)
    for old, new in (("1e6", "1e3"), ("/ 1e3", "/ 2"), ("pf = 0.8", "pf = rand"), ("pf = 0.8", "pf = 0.8; PD = 5")):
        with pytest.raises(InputError, match="computes or changes data"):
            read(CASE + IN_OHMS_AND_KW.replace(old, new))


def test_a_case_without_costs_takes_them_from_the_commitment_table(tmp_path):
    (tmp_path / "case.m").write_text(CASE.replace("mpc.gencost", "unused"))
    with pytest.raises(InputError, match=r"Give the costs in grid\.commitment"):
        read_grid(tmp_path / "case.m", None, Findings())
    (tmp_path / "costs.csv").write_text("name,cost_linear_usd_per_mwh\nG1,20\nG4,30\n")
    units = read_grid(tmp_path / "case.m", tmp_path / "costs.csv", Findings()).grid.generators
    assert units.cost_linear_usd_per_mwh.tolist() == [20, 30]
    (tmp_path / "costs.csv").write_text("name,cost_linear_usd_per_mwh\nG1,20\n")
    with pytest.raises(InputError, match="cost_linear_usd_per_mwh"):
        read_grid(tmp_path / "case.m", tmp_path / "costs.csv", Findings())
