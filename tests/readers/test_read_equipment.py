import pandas as pd
import pytest

import hvactwin
from hvactwin.scenarios.inputs.loading import load_case


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return hvactwin.init(tmp_path_factory.mktemp("study"), "smart-thermostats").parent


def with_cells(study, tmp_path, **cells):
    """Two rows, with these cells in the second, which is row 3 of the file."""
    rows = pd.read_csv(study / "fleet.csv", dtype=str, keep_default_na=False).iloc[:2]
    for column, cell in cells.items():
        rows.loc[1, column] = cell
    rows.to_csv(tmp_path / "fleet.csv", index=False)
    return load_case("smart-thermostats", {"fleets.homes.file": tmp_path / "fleet.csv"}).fleets["homes"]


def test_a_copy_reads_back_as_the_preset(study):
    ours, copied = (load_case(source).fleets["homes"] for source in ("smart-thermostats", study))
    for column in ("equipment", "deadband_k", "curves", "schedule", "count", "cm_kwh_per_k"):
        assert getattr(copied, column).tolist() == getattr(ours, column).tolist()
    found = hvactwin.check(study)["fleets"]["homes"]
    assert found["single_stage"] + found["two_stage"] == found["simulated"] == 10_000


def test_names_take_any_spelling(study, tmp_path):
    fleet = with_cells(study, tmp_path, equipment="Two Stage", curves="GridLAB-D")
    assert [fleet.equipment[1], fleet.curves[1]] == ["two-stage", "gridlabd"]


@pytest.mark.parametrize(
    ("column", "cell", "cure"),
    [
        ("equipment", "inverter", "Write modulating, proportional, single-stage or two-stage"),
        ("curves", "doe2", "Write flat, gridlabd or ochre"),
        ("deadband_k", "0", "Try 0.5"),
        ("deadband_k", "-1", "at least 0"),
        ("deadband_k", "wide", "Write the number alone"),
        ("min_on_minutes", "300", "minutes, not seconds"),
        ("min_off_minutes", "-5", "at least 0"),
        ("backup_heat_kw", "10", "Write heat under mode"),
        ("backup_heat_kw", "10000", "Give kW, not W"),
        ("fan_kw", "300", "Give kW, not W"),
        ("p_min_kw", "1", "Write 0"),
        ("p_max_kw", "0", "rated kW"),
        ("schedule", "weekdays 8-17 +2", "Use mon, tue"),
        ("schedule", "08:00-17:00 78", "Celsius"),
    ],
)
def test_bad_data_is_told_its_row_and_its_cure(study, tmp_path, column, cell, cure):
    with pytest.raises(hvactwin.InputError) as raised:
        with_cells(study, tmp_path, **{column: cell})
    assert any(f"row 3, column {column}" in problem and cure in problem for problem in raised.value.problems)


@pytest.mark.parametrize(
    ("scenario", "keys", "message"),
    [
        ("smart-thermostats", {"comfort.feedback": False}, "take only set points. Set it to true"),
        ("six-bus", {"fleets.units.equipment": "single-stage"}, "p_min_kw of 0, and some rows have more. Set it to 0"),
        ("houses", {"twin.outages": [{"start": "noon", "hours": 1}]}, r"twin.outages.0.start.*2020-07-15T16:00"),
        ("houses", {"twin.outages": [{"start": "2020-07-15T12:00", "hour": 1}]}, "Did you mean hours"),
    ],
)
def test_bad_keys_are_told_their_cure(scenario, keys, message):
    with pytest.raises(hvactwin.InputError, match=message):
        load_case(scenario, keys)


def test_an_id_may_not_be_that_of_another_rows_home(study, tmp_path):
    with pytest.raises(hvactwin.InputError, match="Take the # out"):
        with_cells(study, tmp_path, id="homes-1#2", count="1")
