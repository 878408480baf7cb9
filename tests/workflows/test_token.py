"""``INFLUX_TOKEN`` goes only where the user sends it, and ``push`` needs little of a run folder."""

import shutil

import pytest
from builders import TINY
from influx_server import TOKEN, serving

import hvactwin
from hvactwin.results.influx.target import InfluxTarget

SENT = {f"Token {TOKEN}"}


@pytest.fixture(autouse=True)
def _token(monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)


@pytest.fixture
def server():
    """Its address, and the credentials that it has seen."""
    seen = set()
    with serving(lambda path, query, headers, body: seen.add(headers["Authorization"]) or (204, "")) as url:
        yield url, seen


def naming(url, run, folder):
    scenario = shutil.copytree(run, folder) / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("[influx]", f'[influx]\nurl = "{url}"'))
    return folder


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(lambda folder, out: hvactwin.push(folder), id="push"),
        pytest.param(lambda folder, out: hvactwin.run(folder, out, {"influx.bucket": "mine"}), id="run"),
        pytest.param(lambda folder, out: hvactwin.sweep(folder, {"seed": [0]}, out), id="sweep"),
    ],
)
def test_an_address_that_only_a_file_names_gets_no_token(tiny_run, tmp_path, server, command):
    url, seen = server
    command(naming(url, tiny_run, tmp_path / "received"), tmp_path / "out")
    assert seen == {None}


def test_an_address_gets_the_token_only_from_the_call_that_names_it(tmp_path, server):
    url, seen = server
    hvactwin.run("houses", tmp_path, TINY | {"influx.url": url})
    assert seen == SENT
    for overrides, expected in (({}, {None}), ({"influx.url": url}, SENT), ({"influx": {"url": url}}, SENT)):
        seen.clear()
        hvactwin.run(tmp_path, tmp_path, overrides, resume=True)
        assert seen == expected


def test_a_sweeps_members_get_the_token_for_the_address_that_it_names(tmp_path, server):
    url, seen = server
    hvactwin.sweep("houses", {"influx.url": [url]}, tmp_path, TINY)
    assert seen == SENT


def test_a_server_that_wants_the_token_is_to_be_named(tiny_run, tmp_path):
    with serving(lambda path, query, headers, body: (204 if headers["Authorization"] else 401, "")) as url:
        folder = naming(url, tiny_run, tmp_path / "received")
        with pytest.raises(hvactwin.InputError, match="name it with --influx-url or INFLUX_URL"):
            hvactwin.push(folder)
        assert hvactwin.push(folder, url) > 0


def test_dockers_server_needs_no_naming_unless_another_is_named(monkeypatch):
    def trusted(*urls):
        return [InfluxTarget(url, "hvactwin", "hvactwin").may_have_token for url in urls]

    assert all(trusted("http://localhost:8086", "http://127.0.0.1:8086/"))
    assert not any(trusted("http://localhost:8087", "http://localhost:8086/other", "http://localhost.example:8086"))
    monkeypatch.setenv("INFLUX_URL", "http://localhost:8181")
    assert trusted("http://localhost:8086", "http://localhost:8181") == [False, True]


@pytest.mark.parametrize("status", [302, 307])
def test_a_redirect_is_not_followed(tiny_run, server, status):
    other, seen = server
    with (
        serving(lambda path, *_: (status, "", {"Location": other + path})) as url,
        pytest.raises(hvactwin.InputError, match=f"HTTP {status}"),
    ):
        hvactwin.push(tiny_run, url)
    assert seen == set()


def test_a_run_is_pushed_whatever_has_become_of_its_inputs(tiny_run, tmp_path, server):
    folder = naming(server[0], tiny_run, tmp_path / "old")
    (folder / "fleet.csv").unlink()
    (folder / "scenario.toml").write_text("retired_key = 1\n" + (folder / "scenario.toml").read_text())
    assert hvactwin.push(folder) == hvactwin.push(tiny_run, server[0]) > 0


def test_a_password_in_a_run_folders_address_is_refused_unseen(tiny_run, tmp_path):
    with pytest.raises(hvactwin.InputError, match=r"scenario\.toml.*influx\.url") as refusal:
        hvactwin.push(naming("http://me:hush@localhost", tiny_run, tmp_path / "received"))
    assert "hush" not in str(refusal.value)
