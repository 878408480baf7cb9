"""What release 0.1.0 exported still works, and what it wrote still opens."""

import gzip
import json
import shutil
from copy import deepcopy
from dataclasses import fields, replace

import mosaik
import pandas as pd
import pytest
from builders import TINY
from influx_server import serving
from needs import RELEASE
from surface import surface

import hvactwin
from hvactwin.results.audit.recheck import audit_run

RELEASED = json.loads((RELEASE / "surface.json").read_text())
TABLES = ("system", "generators", "buses", "lines", "fleets", "plan", "offers", "buildings")


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(surface()))


@pytest.fixture
def old_run(tmp_path):
    return hvactwin.open_run(shutil.copytree(RELEASE / "run", tmp_path / "old"))


@pytest.fixture(scope="module")
def new_run(tmp_path_factory):
    return hvactwin.run(RELEASE / "scenario", tmp_path_factory.mktemp("rerun"))


def takes_the_same_calls(released, current):
    """Positions, names and defaults stay. New parameters are optional."""
    positional = [one for one in released if one[1] != "KEYWORD_ONLY"]
    added = [one for one in current if one not in released]
    return (
        current[: len(positional)] == positional
        and all(one in current for one in released)
        and all(len(one) == 3 or one[1].startswith("VAR") for one in added)
    )


def test_the_comparison_of_signatures_sees_breaks():
    folder, out = ["folder", "POSITIONAL_OR_KEYWORD"], ["out", "POSITIONAL_OR_KEYWORD", "None"]
    assert takes_the_same_calls([folder], [folder, out])
    for broken in ([folder], [out, folder], [folder, [*out[:2], "'runs'"]], [folder, out, ["new", "KEYWORD_ONLY"]]):
        assert not takes_the_same_calls([folder, out], broken)


def test_names_and_signatures(today):
    for name, released in RELEASED["python"].items():
        assert name in today["python"]
        assert released is None or takes_the_same_calls(released, today["python"][name]), name


def test_commands_and_flags(today):
    for name, released in RELEASED["commands"].items():
        current = today["commands"][name]
        assert current["arguments"] == released["arguments"], name
        assert set(current["flags"]) >= set(released["flags"]), name
        assert set(current["required"]) <= set(released["required"]), name


def test_scenario_keys(today):
    keys = today["scenario_keys"]
    for key, released in RELEASED["scenario_keys"].items():
        assert keys[key]["required"] <= released["required"], key
        assert set(keys[key]["choices"]) >= set(released["choices"]), key
    for key in keys.keys() - RELEASED["scenario_keys"].keys():
        in_a_released_section = (
            "." not in key or key.rpartition(".")[0].removesuffix(".NAME") in RELEASED["scenario_keys"]
        )
        assert not (keys[key]["required"] and in_a_released_section), key


def test_simulators_paths_models_and_setups(today):
    assert today["sim_config"].items() >= RELEASED["sim_config"].items()
    for simulator, arguments in RELEASED["setups"].items():
        assert set(today["setups"][simulator]) >= set(arguments), simulator
    for path, models in RELEASED["simulators"].items():
        for model, meta in models.items():
            for key, names in meta.items():
                assert set(today["simulators"][path][model][key]) >= set(names), (path, model, key)


def test_a_setup_of_the_released_shape_settles_the_same():
    def as_released(thing, path):
        return type(thing)(**{name: getattr(thing, name) for name, *_ in RELEASED["python"][path]})

    def totals(stage):
        received = []
        recorder = {"main": {"day": stage.day, "receive": lambda step, inputs: received.append(inputs["totals"])}}
        stage = replace(stage, setups=deepcopy(stage.setups) | {"recorder": recorder})
        with mosaik.World(stage.sim_config(), skip_greetings=True, configure_logging=False) as world:
            stage.populate(world)
            world.run(stage.until, print_progress=False)
        return received[-1]["grid.main"]

    stage = hvactwin.prepare("houses", TINY | {"time.period_minutes": 120})
    expected, grid = totals(stage), stage.setups["grid"]["main"]
    assert expected["cost_usd.start_stop"] > 0
    units = grid["system"].grid.generators
    units = type(units)(*(getattr(units, field.name) for field in fields(units)[:15]))
    assert len(units.co2_t_per_mwh) == len(units.startup_notice_h) == len(units)
    stage.setups["grid"]["main"] = {name: grid[name] for name in RELEASED["setups"]["grid"]}
    stage.setups["grid"]["main"]["plan"] = as_released(grid["plan"], "hvactwin.extend.Plan")
    assert totals(stage) == expected


def test_a_released_run_opens_whole_and_passes_the_audit(old_run):
    assert old_run.indicators["cost_usd.total"] == pytest.approx(141_334.08)
    assert [len(old_run.table(name)) // 96 for name in TABLES] == [1, 3, 3, 7, 1, 1, 1, 3]
    assert audit_run(old_run.folder) == []


def test_a_released_run_reports_and_validates_as_it_did(old_run):
    page = hvactwin.report(old_run).read_text(encoding="utf-8")
    assert "$141,334" in page and "20 weather samples" in page
    released = json.loads((old_run.folder / "validation.json").read_text())
    found = hvactwin.validate(old_run, 20, cores=1).summary
    assert found.keys() >= released.keys()
    assert found["delivered_share"] == pytest.approx(released["delivered_share"])
    assert found["fan"]["p50_c"] == pytest.approx(released["fan"]["p50_c"], abs=2e-4)


def test_a_released_scenario_and_run_folder_run_again_to_the_same_results(old_run, new_run, tmp_path):
    for again in (new_run, hvactwin.run(old_run.folder, tmp_path / "again")):
        # Refinement takes another path in another HiGHS: 1.13 ends 4 USD lower.
        assert again.indicators["dispatch.objective_usd"] == pytest.approx(132_132.84, rel=1e-4)
        # Plans of equal expected cost curtail differently: the release's own code does on another processor.
        rest_usd = again.indicators["cost_usd.total"] - again.indicators["cost_usd.curtailment"]
        assert rest_usd == pytest.approx(141_334.08 - 9_751.54, rel=1e-3)
        pd.testing.assert_series_equal(again.system.outdoor_c, old_run.system.outdoor_c)


def test_without_refinement_a_released_scenario_settles_as_it_did(tmp_path):
    again = hvactwin.run(RELEASE / "scenario", tmp_path / "again", {"aggregation.refine": False})
    assert again.indicators["dispatch.objective_usd"] == pytest.approx(132_853.31, rel=1e-4)
    assert again.indicators["cost_usd.total"] == pytest.approx(141_319.49, rel=1e-3)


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


def test_influxdb_series(old_run, new_run):
    def fields(lines, run):
        points = (line.replace(run.summary["run_id"], "").split() for line in lines)
        return {(series, field.split("=")[0], time) for series, values, time in points for field in values.split(",")}

    released = gzip.decompress((RELEASE / "series.txt.gz").read_bytes()).decode().splitlines()
    assert pushed(old_run) == released
    assert fields(pushed(new_run), new_run) >= fields(released, old_run)
