"""A value in another unit is refused, and every building that we draw ourselves is read."""

import numpy as np
import pandas as pd
import pytest
from logs import simulated_logs
from scenario_files import FLEET, refusal

import hvactwin
from hvactwin.core.errors import InputError
from hvactwin.readers.findings import Findings
from hvactwin.readers.fleet import read_fleet
from hvactwin.readers.logs.known import read_known
from hvactwin.scenarios.inputs.writing import write_fleets
from hvactwin.scenarios.presets import PRESETS, preset_fleet

SIZES = {"ua_kw_per_k": 0.3, "hm_kw_per_k": 4.8, "ca_kwh_per_k": 0.56, "cm_kwh_per_k": 2.3, "p_max_kw": 4}
HOME = SIZES | {"id": "a", "cop": 3.5, "mass_fraction": 0, "p_min_kw": 0, "setpoint_c": 24, "band_k": 1.5}


def read(tmp_path, **cells):
    pd.DataFrame([HOME | cells]).to_csv(tmp_path / "fleet.csv", index=False)
    return read_fleet(tmp_path / "fleet.csv", Findings())[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"cop": 14}, "row 2, column cop: '14' .*a SEER, an EER or an HSPF.* 3.412"),
        ({"cop": 7.7, "mode": "heat"}, "column cop: .*HSPF"),
        ({name: 1000 * size for name, size in SIZES.items()}, "column p_max_kw: .*whole row in kW"),
        ({name: size / 1000 for name, size in SIZES.items()}, "column p_max_kw: .*not MW"),
        ({"p_max_kw": 48}, "column p_max_kw: .*Btu/h"),
        ({"ca_kwh_per_k": 560}, "column ca_kwh_per_k: .*Wh/K"),
        ({"cm_kwh_per_k": 800}, "column cm_kwh_per_k: .*Wh/K"),
        ({"hm_kw_per_k": 600}, "column hm_kw_per_k: .*both in kW/K"),
        ({"internal_gain_kw": 80}, "column internal_gain_kw: .*not W"),
        ({"solar_aperture_m2": 120}, "column solar_aperture_m2: .*not ft²"),
        ({"setpoint_c": 45, "mode": "heat"}, "column setpoint_c: .*Celsius"),
        ({"min_off_minutes": 0.083}, "column min_off_minutes: .*not hours"),
        ({"min_on_s": 300}, "Did you mean min_on_minutes"),
        ({"Backup heat (Btu/h)": 34000, "mode": "heat"}, "Did you mean backup_heat_kw"),
    ],
)
def test_a_value_in_another_unit_is_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message) as refused:
        read(tmp_path, **cells)
    assert len(refused.value.problems) == 1


def test_a_true_file_is_held_to_the_same(tmp_path):
    keys = {"twin.true_file": tmp_path / "truth.csv"}
    assert "truth.csv, row 2, column cop" in refusal(tmp_path, keys, truth=FLEET.replace(",3.5,", ",14,"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,cop\na,14", "row 2, column cop: .*SEER.*3.412"),
        ("id,SEER2\na,14", "column SEER2 is not read.*3.412"),
        ("id,p_max_kw\na,0.003", "not MW"),
    ],
)
def test_what_is_known_of_homes_is_held_to_the_same(tmp_path, text, message):
    (tmp_path / "homes.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_known(tmp_path / "homes.csv", Findings())


def test_calibrate_writes_no_fleet_from_a_meter_in_watts(tmp_path):
    log = simulated_logs(1, 12, seed=5, **{"time.start": "2020-07-08"})[1]
    log.assign(power_kw=3000 * log["cool_runtime_s"] / 300).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match=r"Its p_max_kw of \d{4} fits no home"):
        hvactwin.calibrate(tmp_path / "log.csv", tmp_path / "out")


@pytest.mark.parametrize("preset", PRESETS)
def test_the_widest_presets_are_read(tmp_path, preset):
    drawn = preset_fleet(preset, 3000, heterogeneity=2)
    write_fleets({preset: drawn}, tmp_path / "fleet.csv")
    assert np.array_equal(read_fleet(tmp_path / "fleet.csv", Findings())[0].p_max_kw, drawn.p_max_kw)


def test_unusual_buildings_are_read(tmp_path):
    server_room = {"ua_kw_per_k": 0.05, "internal_gain_kw": 20, "p_max_kw": 8}
    tower = {name: 200 * size for name, size in SIZES.items()} | {"cop": 6.5}
    for cells in (server_room, tower, {"p_max_kw": 0}):
        assert read(tmp_path, **cells).p_max_kw[0] == cells["p_max_kw"]
