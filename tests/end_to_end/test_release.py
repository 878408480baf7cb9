"""What each release wrote still opens, and means what it meant."""

import gzip
import json
import shutil
import tomllib

import pandas as pd
import pytest
from influx_server import serving
from needs import RELEASES
from scenario_files import FLEET, SCENARIO, write_scenario

import hvactwin
from hvactwin.results.audit.recheck import audit_run
from hvactwin.scenarios.inputs.loading import load_case

TABLES = ("system", "generators", "buses", "lines", "fleets", "plan", "offers", "buildings")
ROWS_A_STEP = {1: [1, 3, 3, 7, 1, 1, 1, 3], 2: [1, 3, 6, 7, 3, 1, 3, 14]}


@pytest.fixture(scope="module", params=RELEASES, ids="format {}".format)
def release(request):
    return RELEASES[request.param]


@pytest.fixture
def old_run(release, tmp_path):
    return hvactwin.open_run(shutil.copytree(release / "run", tmp_path / "old"))


@pytest.fixture(scope="module")
def new_run(release, tmp_path_factory):
    return hvactwin.run(release / "scenario", tmp_path_factory.mktemp("rerun"), cores=1)


def dotted(settings, prefix=""):
    for key, value in settings.items():
        yield from dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def test_a_released_run_opens_whole_and_passes_the_audit(old_run):
    stored = json.loads((old_run.folder / "summary.json").read_text())
    assert old_run.indicators["cost_usd.total"] == stored["cost_usd"]["total"]
    assert [len(old_run.table(name)) / 96 for name in TABLES] == ROWS_A_STEP[stored["format"]]
    assert audit_run(old_run.folder) == []


def test_a_released_run_reports_and_validates_as_it_did(old_run):
    released = json.loads((old_run.folder / "validation.json").read_text())
    page = hvactwin.report(old_run).read_text(encoding="utf-8")
    assert f"{old_run.summary['cost_usd']['total']:,.0f}" in page and f"{released['samples']} weather sample" in page
    assert all(text.replace("'", "&#39;") in page for text in old_run.summary["warnings"])
    found = hvactwin.validate(old_run, released["samples"], cores=1).summary
    assert found.keys() >= released.keys()
    assert found["called_mwh"] == pytest.approx(released["called_mwh"])
    if old_run.summary["format"] == 1:
        assert found["delivered_share"] == pytest.approx(released["delivered_share"])
        assert found["fan"]["p50_c"] == pytest.approx(released["fan"]["p50_c"], abs=2e-4)
    else:
        # Its homes in the field now draw other noise, and its delivery was what is now called the true effect.
        assert found["effect_share"]["value"] == pytest.approx(released["delivered_share"]["value"], abs=0.05)


@pytest.mark.parametrize("name", ["scenario", "run"])
def test_every_key_of_a_released_scenario_keeps_its_value(release, name):
    stored = dict(dotted(tomllib.loads((release / name / "scenario.toml").read_text())))
    scenario = load_case(release / name).scenario
    now = dict(dotted(json.loads(scenario.model_dump_json())))
    for key, value in stored.items():
        if not key.endswith(("format", "file", "case", "dispatch.shortcuts")):
            assert now[key] == json.loads(json.dumps(value, default=str)), key
    assert scenario.rules == {1: "paper", 2: "operated"}[stored["format"]] and not scenario.load.includes_fleets
    with pytest.raises(hvactwin.InputError, match="shortcuts"):
        load_case(release / name, {"dispatch.shortcuts": True})


@pytest.mark.slow
def test_a_released_scenario_and_run_folder_run_again_to_the_same_results(old_run, new_run, tmp_path):
    is_exact = old_run.summary["format"] == 1  # its dispatch.gap is 0
    # Format 2 started units for the last MW of its reserve. The changelog's upgrade step brings that back.
    upgraded = {} if is_exact else {"prices.reserve_shortfall_usd_per_mwh": 17 * 250}
    for again in (new_run, hvactwin.run(old_run.folder, tmp_path / "again", upgraded, cores=1)):
        # Another processor or HiGHS picks another of the plans within the gap, and those curtail differently.
        found, released = (
            [run.indicators["dispatch.objective_usd"], run.indicators["cost_usd.total"] - curtailment_usd]
            for run in (again, old_run)
            for curtailment_usd in [run.indicators["cost_usd.curtailment"]]
        )
        if is_exact or again is new_run:
            assert found[0] == pytest.approx(released[0], rel=1e-4 if is_exact else 2e-3)
        if is_exact or again is not new_run:
            assert found[1] == pytest.approx(released[1], rel=1e-3 if is_exact else 1e-2)
        pd.testing.assert_series_equal(again.system.outdoor_c, old_run.system.outdoor_c)
        assert again.summary["aggregation"].items() >= old_run.summary["aggregation"].items()


@pytest.mark.slow
def test_columns_and_summary_keys(old_run, new_run):
    for name in TABLES:
        released = list(old_run.table(name))
        assert list(new_run.table(name))[: len(released)] == released, name
    assert new_run.summary.keys() >= old_run.summary.keys()
    assert set(new_run.indicators.index) >= set(old_run.indicators.index)


def pushed(run):
    lines = []

    def keep(path, query, headers, body):
        lines.extend(body.decode().splitlines())
        return 204, ""

    with serving(keep) as url:
        hvactwin.push(run, url)
    return sorted(lines)


@pytest.mark.slow
def test_influxdb_series(release, old_run, new_run):
    def fields(lines, run):
        points = (line.replace(run.summary["run_id"], "").split() for line in lines)
        return {(series, field.split("=")[0], time) for series, values, time in points for field in values.split(",")}

    released = gzip.decompress((release / "series.txt.gz").read_bytes()).decode().splitlines()
    assert pushed(old_run) == released
    assert fields(pushed(new_run), new_run) >= fields(released, old_run)


def test_a_released_calibration_is_read_to_the_last_column():
    path = RELEASES[2] / "calibration" / "fleet.csv"
    fleet, stored = load_case("houses", {"fleets.houses.file": path}).fleets["houses"], pd.read_csv(path)
    assert not fleet.is_ideal and not fleet.heating.any()
    for column in stored.columns.drop("mode"):
        assert getattr(fleet, column).tolist() == pytest.approx(stored[column].tolist()), column


def stored(folder, number, **contents):
    """As a user of that format wrote it: without the keys that had defaults then."""
    text = SCENARIO
    for line in ('rules = "paper"\n', 'timezone = "UTC"\n', "includes_fleets = false\n"):
        text = text.replace(line, "")
    (write_scenario(folder, **contents) / "scenario.toml").write_text(f"format = {number}\n{text}")
    return folder


def with_column(name, first, second):
    return "".join(f"{line},{cell}\n" for line, cell in zip(FLEET.splitlines(), (name, first, second), strict=True))


@pytest.mark.parametrize("number", RELEASES)
def test_what_a_stored_scenario_left_out_keeps_its_meaning(tmp_path, number):
    case = load_case(stored(tmp_path, number, fleet=with_column("solar_aperture_m2", 2, 3)))
    scenario = case.scenario
    assert (scenario.time.timezone, scenario.load.includes_fleets) == ("UTC", False)
    assert (scenario.dispatch.costs, scenario.comparison.without_fleets) == [("paper", False), ("production", True)][
        number - 1
    ]
    # Nothing says where UTC's homes are, so their sun cannot be estimated. In a zone with a city it is.
    assert not case.days[0].ghi_w_per_m2.any()
    assert load_case(tmp_path, {"time.timezone": "Europe/Rome"}).days[0].ghi_w_per_m2.max() > 500
    assert load_case(tmp_path, {"load.file": tmp_path / "load.csv"}).scenario.load.includes_fleets


def test_a_stored_fleet_keeps_its_control_but_for_a_fan(tmp_path):
    assert (
        not load_case(stored(tmp_path, 2, fleet=with_column("schedule", "08:00-17:00 +1", ""))).fleets["homes"].is_ideal
    )
    assert load_case(stored(tmp_path, 2, fleet=with_column("fan_kw", 0.01, 0))).fleets["homes"].is_ideal
    # A run folder's states are those of the control that it ran under.
    shutil.copy(RELEASES[2] / "run" / "summary.json", tmp_path)
    assert not load_case(tmp_path).fleets["homes"].is_ideal
