"""Plug-ins cannot touch the truth, and a scenario from someone else cannot take a token or run code unasked."""

import shutil

import pandas as pd
import pytest
from builders import PAPER, TINY, as_options, assert_same_tables, cli, warnings_of
from influx_server import TOKEN, serving

import hvactwin


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "honest"),
    [("aggregator", "plugins:Idle"), ("operator", None), ("buildings", "hvactwin.extend:EtpBuildings")],
)
def test_a_plug_in_that_writes_over_all_that_it_is_given_changes_nothing(tmp_path, role, honest):
    keys = TINY | {"time.days": 2}
    expected = hvactwin.run("houses", tmp_path / "honest", keys | {f"plugins.{role}": honest})
    found = hvactwin.run("houses", tmp_path / "run", keys | {f"plugins.{role}": f"plugins:Scribbling{role.title()}"})
    assert_same_tables(found, expected)
    assert found.summary["cost_usd"] == expected.summary["cost_usd"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("operator", "energy", "keys"),
    [
        ("HidesItsShedding", "shed", {"load.scale": 2.2}),
        ("HidesItsCurtailment", "curtailed", {"load.scale": 0.7, "prices.curtailment_usd_per_mwh": 500}),
    ],
)
def test_an_operator_gains_nothing_by_leaving_the_grid_out_of_balance(tiny_run, tmp_path, operator, energy, keys):
    grid = shutil.copytree(tiny_run / "grid", tmp_path / "grid")
    pd.read_csv(grid / "branches.csv").drop(columns="limit_mw").to_csv(grid / "branches.csv", index=False)
    keys = TINY | PAPER | keys | {"grid.case": str(grid), "time.start": "2020-07-15"}
    honest = hvactwin.run("houses", tmp_path / "honest", keys)
    hiding = hvactwin.run("houses", tmp_path / "hiding", keys | {"plugins.operator": f"plugins:{operator}"})
    assert honest.summary["energy_mwh"][energy] > 10 and not hiding.system[f"{energy}_mw"].any()
    assert hiding.summary["cost_usd"]["total"] == pytest.approx(honest.summary["cost_usd"]["total"])
    assert hiding.summary["energy_mwh"]["shed"] == pytest.approx(honest.summary["energy_mwh"]["shed"], abs=1e-6)
    assert ("Supply fell short of demand" in warnings_of(hiding)) == (energy == "shed")


def test_a_run_that_does_worse_than_thermostats_says_so(tiny_run, tmp_path):
    run = hvactwin.run("houses", tmp_path, TINY | {"plugins.aggregator": "plugins:FlatOut"})
    assert "On 100% of building-days a building was over 0.1 K further outside" in warnings_of(run)
    assert "worse than" not in warnings_of(hvactwin.open_run(tiny_run))


@pytest.fixture
def server():
    """Its address, and the credentials of each request that it got."""
    seen = []

    def answer(path, query, headers, body):
        seen.append(headers["Authorization"])
        return 204, ""

    with serving(answer) as url:
        yield url, seen


@pytest.fixture
def received(tiny_run, tmp_path, server):
    """A run folder whose scenario names the server."""
    folder = shutil.copytree(tiny_run, tmp_path / "received")
    text = (folder / "scenario.toml").read_text()
    (folder / "scenario.toml").write_text(text.replace("[influx]", f'[influx]\nurl = "{server[0]}"'))
    return folder


def test_the_token_goes_only_to_influx_url(received, server, tmp_path, monkeypatch):
    url, seen = server
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)
    with serving(lambda *_: (204, "")) as own:
        for other in (own, f"{url}/other", url.replace("http", "https")):
            monkeypatch.setenv("INFLUX_URL", other)
            hvactwin.push(received)
        hvactwin.run(received, tmp_path / "again")
    assert set(seen) == {None}
    monkeypatch.setenv("INFLUX_URL", f"{url}/")
    hvactwin.push(received)
    assert seen[-1] == f"Token {TOKEN}"


def test_a_server_that_wants_the_withheld_token_gets_an_explanation(tiny_run, server, monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)
    monkeypatch.setenv("INFLUX_URL", server[0])
    with serving(lambda *_: (401, "")) as other, pytest.raises(hvactwin.InputError, match="goes only to INFLUX_URL"):
        hvactwin.push(tiny_run, other)
    assert hvactwin.push(tiny_run) > 0 and set(server[1]) == {f"Token {TOKEN}"}


def test_the_address_is_named_before_anything_is_sent(tiny_run, monkeypatch, caplog):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)
    said_by_then = []
    with serving(lambda *_: said_by_then.append(caplog.text) or (204, "")) as url:
        hvactwin.push(tiny_run, url)
    assert f"{url}, with INFLUX_TOKEN" in said_by_then[0] and TOKEN not in caplog.text


def test_the_command_line_names_the_address(received, server):
    done = cli("push", received, INFLUX_TOKEN=TOKEN)
    assert done.returncode == 0 and server[0] in done.stderr and set(server[1]) == {None}


def test_check_runs_no_code_unless_asked(tmp_path):
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/__init__.py").write_text("open('ran', 'w').close()")
    (tmp_path / "theirs/control.py").write_text("class Operator:\n    def dispatch(self): ...")
    keys = {"plugins.operator": "theirs.control:Operator", "simulators.a.python": "theirs.control:Operator"}
    options = as_options(keys | {"simulators.a.model": "A"})
    done = cli("check", "houses", *options, cwd=tmp_path)
    assert done.returncode == 0 and not (tmp_path / "ran").exists()
    assert "a run executes the code of theirs.control:Operator" in done.stdout
    assert "simulators.a.init: " in cli("check", "houses", "--import-plugins", *options, cwd=tmp_path).stderr
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("source", "path", "message"),
    [
        ("", "absent:Mine", "no module named 'absent'"),
        ("class Other: ...", "unrun:Mine", "defines no Mine"),
        ("class Mine: ...", "unrun:Mine", "has no method dispatch"),
        ("class Mine", "unrun:Mine", "SyntaxError"),
    ],
)
def test_check_still_finds_what_reading_shows(tmp_path, monkeypatch, source, path, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "unrun.py").write_text(f"raise SystemExit\n{source}")
    with pytest.raises(hvactwin.InputError, match=message):
        hvactwin.check("houses", {"plugins.operator": path})
