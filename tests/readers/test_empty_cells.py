"""A cell with no value takes no default that the other rows do not take."""

import shutil

import numpy as np
import pandas as pd
import pytest
from needs import shared_data
from scenario_files import CASE, FLEET

from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.fleet import read_fleet
from hvactwin.readers.grid.formats import read_grid
from hvactwin.readers.logs.known import read_known
from hvactwin.scenarios.inputs.writing import write_grid

TABLES = {
    "fleet": FLEET,
    "generators": "bus,p_max_mw,cost_linear_usd_per_mwh\n1,50,20\n2,60,30\n",
    "branches": "from_bus,to_bus,x_pu\n1,2,0.1\n1,2,0.2\n",
    "loads": "bus,p_mw\n1,10\n2,20\n",
    "storage": "bus,discharge_mw,energy_mwh\n1,5,20\n2,5,20\n",
    "links": "from_bus,to_bus,limit_mw\n1,2,10\n2,1,10\n",
    "homes": "id\na\nb\n",
}
CYCLING_HEAT = {"mode": "heat", "equipment": "single-stage"}
FILLED = {
    "fleet": CYCLING_HEAT
    | {"count": 50, "internal_gain_kw": 1, "solar_aperture_m2": 2, "initial_air_c": 22, "initial_mass_c": 22}
    | {"deadband_k": 1, "min_on_minutes": 4, "min_off_minutes": 4, "curves": "ochre", "backup_heat_kw": 5}
    | {"fan_kw": 0.3, "ua_error": 0.1, "fleet": "homes"},
    "generators": {"p_min_mw": 5, "cost_fixed_usd_per_h": 9, "cost_linear_usd_per_mwh": 20, "startup_cost_usd": 9}
    | {"cost_quadratic_usd_per_mw2h": 0.1, "shutdown_cost_usd": 9, "min_up_h": 4, "min_down_h": 4, "initial_on_h": -3}
    | {"startup_notice_h": 2, "co2_fixed_t_per_h": 1, "status": 1},
    "branches": {"status": 1},
    "storage": {"charge_mw": 4, "round_trip_efficiency": 0.7, "initial_mwh": 2, "end_value_usd_per_mwh": 9},
    "links": {"least_mw": 0, "status": 1},
    "homes": {"count": 100},
}


def read(folder, name, **columns):
    for table, text in TABLES.items():
        (folder / f"{table}.csv").write_text(text)
    pd.read_csv(path := folder / f"{name}.csv").assign(**columns).to_csv(path, index=False)
    if name == "fleet":
        return read_fleet(path, Findings())[0]
    return read_known(path, Findings()) if name == "homes" else read_grid(folder, None, Findings(), True).grid


@pytest.mark.parametrize(("name", "column"), [(name, column) for name in FILLED for column in FILLED[name]])
def test_a_gap_in_a_filled_column_is_refused(tmp_path, name, column):
    others = {"fleet": CYCLING_HEAT, "generators": {"co2_t_per_mwh": 0.5}}.get(name, {})
    for blank in ("", "#N/A") if column == "fleet" else ("", "#N/A", "-"):
        with pytest.raises(InputError, match=f"{name}.csv, row 3, column {column}: .* holds no value"):
            read(tmp_path, name, **others | {column: [FILLED[name][column], blank]})


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("fleet", {"count": "#N/A"}),
        ("branches", {"limit_mw": [50, "#N/A"]}),
        ("generators", {"ramp_mw_per_h": [50, "#N/A"]}),
        ("loads", {"area": ["north", "#N/A"]}),
    ],
)
def test_a_failed_lookup_is_no_default_and_no_lack_of_a_limit(tmp_path, name, columns):
    with pytest.raises(InputError, match=f"row 3, column {next(iter(columns))}: '#N/A'"):
        read(tmp_path, name, **columns)


def test_a_unit_with_neither_kind_of_cost_is_not_free(tmp_path):
    with pytest.raises(InputError, match=r"row 3, column cost_linear_usd_per_mwh: .* or in cost_points"):
        read(tmp_path, "generators", cost_linear_usd_per_mwh="", cost_points=["0:0 50:900", ""])


def test_a_commitment_table_has_no_gaps_where_the_case_has_no_value(tmp_path):
    (tmp_path / "case.m").write_text(CASE)
    (tmp_path / "units.csv").write_text("name,min_up_h,startup_cost_usd\nG1,4,\nG2,,\nG4,,7\n")
    with pytest.raises(InputError, match="row 4, column min_up_h") as refused:
        read_grid(tmp_path / "case.m", tmp_path / "units.csv", Findings())
    assert len(refused.value.problems) == 1


def test_a_thermal_unit_of_rts_gmlc_has_no_gaps(tmp_path):
    source = shutil.copytree(shared_data("field_files/i1-rts-fuel-letters"), tmp_path / "source")
    units = pd.read_csv(source / "gen.csv")
    units.loc[1, "PMin MW"] = np.nan
    units.to_csv(source / "gen.csv", index=False)
    with pytest.raises(InputError, match="row 3, column p_min_mw") as refused:
        read_grid(source, None, Findings())
    assert len(refused.value.problems) == 1


def test_blanks_with_a_meaning_of_their_own_are_read(tmp_path):
    kinds = {"mode": ["heat", "cool"], "equipment": ["two-stage", "modulating"], "fan_kw": ""}
    fleet = read(
        tmp_path, "fleet", **kinds, backup_heat_kw=[5, ""], deadband_k=[1, "N/A"], schedule=["08:00-17:00 +2", "N/A"]
    )
    assert (fleet.backup_heat_kw.tolist(), fleet.fan_kw.tolist(), fleet.schedule[1]) == ([5, 0], [0, 0], "")
    lines = read(tmp_path, "branches", limit_mw=[50, ""], tap_ratio=[0.95, ""], shift_deg=[3, ""]).branches
    assert (lines.limit_mw[1], lines.tap_ratio[1], lines.shift_deg[1]) == (np.inf, 1, 0)
    assert len(read(tmp_path, "generators", status=[1, 0], min_up_h=[4, ""]).generators) == 1
    assert read(tmp_path, "homes", p_max_kw=[3, "#N/A"], cop=[3, ""])["b"] == {}


def test_the_blanks_that_we_write_read_back(tmp_path):
    first = {"ramp_mw_per_h": 9, "initial_p_mw": 5, "co2_t_per_mwh": 0.5, "cost_points": "0:0 50:900", "fuel": "gas"}
    grid = read(tmp_path, "generators", **{column: [value, ""] for column, value in first.items()})
    (tmp_path / "grid").mkdir()
    write_grid(grid, tmp_path, {"north": [1]})
    units = read_grid(tmp_path / "grid", None, Findings(), True).grid.generators
    np.testing.assert_equal(vars(units), vars(grid.generators))
    assert (units.ramp_mw_per_h[1], units.cost_points[1]) == (np.inf, None)
