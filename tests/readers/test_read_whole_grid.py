"""Solar, hydro, storage and DC links: from our own tables, from MATPOWER, and from RTS-GMLC's published folder."""

import shutil

import numpy as np
import pandas as pd
import pytest
from needs import shared_data
from scenario_files import CASE, assert_same
from whole_grid import STORAGE, write_whole_grid

import hvactwin
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.formats import read_grid
from hvactwin.scenarios.inputs.loading import load_case
from hvactwin.scenarios.inputs.writing import write_case

POINTERS = """Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Generator,314_PV_1,PMax MW,51.6,../SERIES/pv.csv
DAY_AHEAD,Generator,314_PV_2,PMax MW,51.6,../SERIES/pv.csv
DAY_AHEAD,Generator,308_RTPV_1,PMax MW,100.9,../SERIES/pv.csv
DAY_AHEAD,Generator,308_RTPV_1,PMin MW,100.9,../SERIES/pv.csv
REAL_TIME,Generator,314_PV_1,PMax MW,51.6,../SERIES/real_pv.csv
REAL_TIME,Generator,314_PV_2,PMax MW,51.6,../SERIES/real_pv.csv
DAY_AHEAD,Area,1,MW Load,2850,../SERIES/load.csv
DAY_AHEAD,Reserve,Spin_Up_R1,Requirement,1,../SERIES/spin.csv
DAY_AHEAD,Reserve,Reg_Up,Requirement,1,../SERIES/by_day.csv
DAY_AHEAD,Reserve,Reg_Down,Requirement,1,../SERIES/by_day.csv
"""


def test_plants_at_one_bus_are_added_up_and_all_survives_a_run_folder(tmp_path):
    case = load_case(write_whole_grid(tmp_path / "given", fleets=True))
    solar = case.profiled["solar"]
    assert [case.grid.buses[bus] for bus in solar.bus] == [4, 6]
    assert solar.days[case.days[0].day.date].forecast_mw.max(axis=0) == pytest.approx([110, 40])
    assert (case.grid.storage.charge_mw.tolist(), case.grid.storage.initial_mwh.tolist()) == ([15], [20])
    write_case(case, tmp_path / "run")
    assert_same(case, load_case(tmp_path / "run"))


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("storage", STORAGE.replace("0.8", "80"), r"row 2, column round_trip_efficiency: '80' .*Write 85% as 0.85"),
        ("storage", STORAGE.replace("battery,4", "battery,9"), r"row 2, column bus: '9' is no bus of the grid"),
        ("storage", "bus,discharge_mw,energy_mwh,initial_mwh\n4,1,2,3\n", r"initial_mwh: '3' is more than energy_mwh"),
        ("storage", "bus,discharge_mw\n4,1\n", "no column energy_mwh"),
        ("links", "from_bus,to_bus,limit_mw\n1,1,5\n", "is also the bus that it comes from"),
        ("links", "name,from_bus,to_bus,limit_mw\nL1,1,2,5\n", "names a branch too"),
        ("links", "from_bus,to_bus,limit_mw\n1,2,-5\n", "is below least_mw"),
    ],
)
def test_a_bad_row_is_named_with_its_cure(tmp_path, file, text, message):
    (write_whole_grid(tmp_path) / "grid" / f"{file}.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path)


def test_what_would_be_misread_is_said(tmp_path):
    folder = write_whole_grid(tmp_path, fleets=True)
    released = load_case(folder, {"rules": "paper", "solar.timezone": "UTC+10:00"})
    assert not len(released.grid.storage) and "storage.csv: not read. Set grid.assets=all" in " ".join(
        released.warnings
    )
    assert "the sun shines around midnight. Check solar.timezone" in " ".join(released.warnings)
    keys = {"load.includes_fleets": True, "aggregation.baseline": "daily", "time.start": "2021-07-08", "time.days": 2}
    with pytest.raises(InputError, match=r"load\.includes_fleets: .*aggregation\.baseline=continuous"):
        hvactwin.check(folder, keys)


def test_matpowers_fuels_and_dc_lines(tmp_path):
    def read(more):
        (tmp_path / "case.m").write_text(CASE + more)
        findings = Findings()
        return read_grid(tmp_path / "case.m", None, findings, every_asset=True).grid, " ".join(findings.warnings)

    grid, warnings = read("mpc.genfuel = {\n'ng';\n'solar'; 'coal';\n'wind';\n};\n")
    assert (grid.generators.name, grid.generators.fuel) == (("G1",), ("gas",))
    assert "left out G4 (90 MW at bus 70): genfuel says wind" in warnings and "solar" not in warnings
    assert read("mpc.genfuel = {'ng', 'ng', 'ng', 'wind'}';")[0].generators.name == ("G1",)
    # The release passed over these, so they must still be read.
    for statement, fault in (
        ("mpc.genfuel = {'ng'};", "has 1 entries for 4 units"),
        ("mpc.genfuel = repmat({'ng'}, 4, 1);", "is computed"),
        ("mpc.genfuel = {'ng'; 'ng'; 'ng'; 'wind'};\nmpc.genfuel{4} = 'coal';", "is computed"),
    ):
        grid, warnings = read(statement)
        assert grid.generators.name == ("G1", "G4") and f"mpc.genfuel {fault}, so it is not used" in warnings
    grid, warnings = read("mpc.dcline = [3 70 1 0 0 0 0 1 1 2 10 0 0 0 0 1 0.01; 3 5 0 0 0 0 0 1 1 0 9 0 0 0 0 0 0];")
    assert (grid.links.name, *grid.links.least_mw, *grid.links.limit_mw) == (("DC1",), 2, 10) and "losses" in warnings


@pytest.fixture
def published(tmp_path):
    source, series = tmp_path / "SourceData", tmp_path / "series"
    source.mkdir(), series.mkdir()
    for name in ("bus", "branch", "gen"):
        shutil.copyfile(shared_data(f"rts_gmlc/{name}.csv"), source / f"{name}.csv")
    (source / "timeseries_pointers.csv").write_text(POINTERS)
    (source / "dc_branch.csv").write_text("UID,From Bus,To Bus,MW Load\nDC1,113,316,100\n")
    volumes = "GEN UID,Max Volume GWh,Initial Volume GWh,position\n313_STORAGE_1,0.15,0.03,head\n313_STORAGE_1,9,9,tail"
    (source / "storage.csv").write_text(volumes)
    day, hours = {"Year": 2020, "Month": 7, "Day": 15}, np.arange(24)
    sun = 10.0 * (abs(hours - 12) < 5)
    for name, columns in {
        "pv": {"314_PV_1": sun, "314_PV_2": 2 * sun, "308_RTPV_1": 4 * sun},
        "real_pv": {"314_PV_1": sun, "314_PV_2": sun},
        "load": {"1": 1000, "2": 1100, "3": 1200},
        "spin": {"Spin_Up_R1": 40},
    }.items():
        pd.DataFrame(day | {"Period": hours + 1} | columns).to_csv(series / f"{name}.csv", index=False)
    pd.DataFrame([day | {str(hour + 1): hour for hour in hours}]).to_csv(series / "by_day.csv", index=False)
    keys = {"grid.case": source, "time.timezone": "Etc/GMT+7", "time.step_minutes": 60}
    return keys | dict.fromkeys(("wind", "load", "fleets"))


def test_rts_gmlc_is_read_with_its_pointers(published):
    case = load_case("houses", published)
    (today,), grid = case.days, case.grid
    solar, rooftop = (case.profiled[kind].days[today.day.date] for kind in ("solar", "rooftop"))
    assert (*solar.forecast_mw[12], *solar.actual_mw[12], *rooftop.actual_mw[12], *solar.actual_mw[7]) == (
        30,
        20,
        40,
        0,
    )
    assert today.load_actual_mw[0].tolist() == [1000, 1100, 1200]
    by_product_mw = {product.column: mw[5] for product, mw in today.reserve_mw.items()}
    assert by_product_mw == {"up_5_minutes_mw": 5, "up_10_minutes_mw": 40, "down_5_minutes_mw": 5}
    assert not case.scenario.operating_reserve.from_errors and case.scenario.operating_reserve.regulation_from_errors
    assert grid.counts() == {"buses": 73, "branches": 120, "generators": 73, "storage": 1, "links": 1}
    storage = grid.storage
    assert (*storage.energy_mwh, *storage.initial_mwh, *storage.round_trip_efficiency) == (150, 30, 0.85)
    # The nuclear unit has none, and 107_CC_1 burns 170 MW times 7,222 Btu/kWh at its least, at 118 lb/MMBtu.
    units, cycle = grid.generators, grid.generators.name.index("107_CC_1")
    least_t_per_h = units.co2_fixed_t_per_h + units.co2_t_per_mwh * units.p_min_mw
    assert least_t_per_h[cycle] == pytest.approx(170 * 7.222 * 118 / 2204.62, rel=1e-5)
    assert least_t_per_h[units.fuel.index("nuclear")] == 0
    assert "1 CSP" in " ".join(case.warnings)


def test_a_scenarios_own_keys_come_before_the_pointers(published):
    keys = {"solar.scale": 2, "operating_reserve.from_errors": True, "twin.exact_forecasts": True}
    case = load_case("houses", published | keys)
    assert case.profiled["solar"].days[case.days[0].day.date].actual_mw.max() == 60 and not case.days[0].reserve_mw
    released = load_case(
        "houses", {"rules": "paper", "grid.case": published["grid.case"], "wind": None, "fleets": None}
    )
    assert not released.profiled and "Set grid.assets=all" in " ".join(released.warnings)
    (published["grid.case"].parent / "series" / "load.csv").unlink()
    with pytest.raises(InputError, match=r"pointers\.csv, row 8, column Data File: .*is missing"):
        load_case("houses", published)


def test_fuel_letters_and_a_unit_with_only_a_hot_start():
    units = read_grid(shared_data("field_files/i1-rts-fuel-letters"), None, Findings()).grid.generators
    assert (units.fuel, units.startup_cost_usd.tolist()) == (("coal", "gas"), [1800, 210])


def test_the_bundled_grid_and_day_are_the_published_ones():
    case, source = load_case("rts-gmlc"), shared_data("rts_gmlc")
    assert_same(case.grid.generators, read_grid(source, None, Findings()).grid.generators)
    plexos_mw = pd.read_csv(shared_data("rts_gmlc_plexos/generation.csv"), index_col=0).filter(like="07-15", axis=0)
    for kind, name in (("rooftop", "RTPV"), ("hydro", "HYDRO")):
        forecast_mw = case.profiled[kind].days[case.days[0].day.date].forecast_mw.sum(axis=1)[::12]
        np.testing.assert_allclose(forecast_mw, plexos_mw.filter(like=name).sum(axis=1), atol=0.3)
    np.testing.assert_allclose(case.days[0].load_forecast_mw.sum(axis=1)[::12], plexos_mw.sum(axis=1), atol=0.2)
