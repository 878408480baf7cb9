"""Streaming and pushing a hand-made run to a real influxd."""

import json
import re
import socket
import threading
import time
from contextlib import contextmanager
from datetime import datetime
from urllib.parse import parse_qsl, urlsplit

import pytest
from handmade import write_run
from influx_server import TOKEN, assert_holds_run, serving, target_at, v2_route, wait_until

from hvactwin.core.errors import InputError
from hvactwin.results.destination import Destination
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.push import check_connection, push_run, run_link
from hvactwin.scenarios.cosim.monitoring import monitoring
from hvactwin.sims.influx import InfluxStream

POINTS_PER_STEP = 1 + 2 + 2 + 3 + 1 + 1 + 1 + 12
AWKWARD = [
    "a b,c=d \"e\" 'f'",
    "back\\slash",
    "ends in\\",
    "\\,\\ \\=\\\\x",
    "two\nlines\r\t",
    "<script>é</script>",
    "%0A 5%",
    " ",
]


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("INFLUX_TOKEN", TOKEN)


@pytest.fixture
def database(influxd):
    return influxd.new_database()


@contextmanager
def streaming(folder, url, database, said=None, warnings=None, speed=None, shift_to_now=False):
    """Yields the stream of the hand-made run."""
    summary = json.loads((folder / "summary.json").read_text())
    span = (datetime.fromisoformat(summary[key]) for key in ("start", "end"))
    say, warnings = ([] if said is None else said).append, [] if warnings is None else warnings
    target = target_at(url, database)
    with monitoring(
        target, Destination(folder, folder), "run-1", summary["name"], *span, speed, shift_to_now, say, warnings
    ) as stream:
        yield stream


def send(stream, steps):
    for step in steps:
        stream.send({table: {name: [row[name] for row in rows] for name in rows[0]}} for table, rows in step.items())


def link_query(line):
    return dict(parse_qsl(urlsplit(line.split()[-1]).query))


def test_streamed_points_appear_before_the_end_and_equal_the_folder(influxd, database, tmp_path):
    steps, warnings, said = write_run(tmp_path), [], []
    with streaming(tmp_path, influxd.url, database, said, warnings) as stream:
        send(stream, steps[:3])
        wait_until(lambda: influxd.points(database) == 3 * POINTS_PER_STEP)
        send(stream, steps[3:])
    assert warnings == []
    assert_holds_run(influxd, database, tmp_path)
    # 04:00 UTC on 31 October 2020, and 48 hours later
    assert link_query(said[0]) == {
        "var-run": "run-1",
        "from": "1604116800000",
        "to": "1604289600000",
        "refresh": "5s",
    }
    assert said[0].endswith(run_link(tmp_path))


@pytest.mark.parametrize("empty_reply", [(204, ""), (400, "incoming write was empty")])
def test_the_v2_route(influxd, database, tmp_path, empty_reply):
    steps = write_run(tmp_path, days=1)
    with serving(v2_route(influxd, database, empty_reply)) as url:
        check_connection(target_at(url, database))
        assert influxd.points(database) == 0
        with streaming(tmp_path, url, database) as stream:
            send(stream, steps)
        assert_holds_run(influxd, database, tmp_path)
        assert push_run(tmp_path, target_at(url, database)) == 96 * POINTS_PER_STEP


def test_awkward_names_arrive_as_text(influxd, database, tmp_path):
    names = {"units": AWKWARD[:2], "lines": AWKWARD[2:5], "fleet": AWKWARD[3], "ids": [*AWKWARD, "007", "NA"]}
    steps = write_run(tmp_path, days=1, name="".join(AWKWARD), **names)
    with streaming(tmp_path, influxd.url, database) as stream:
        send(stream, steps[:48])
    push_run(tmp_path, target_at(influxd.url, database))
    assert_holds_run(influxd, database, tmp_path)
    assert set(influxd.table(database, "generators")["generator"]) == set(AWKWARD[:2])


def test_a_short_outage_is_bridged(influxd, database, tmp_path):
    steps, warnings = write_run(tmp_path, days=1), []
    with streaming(tmp_path, influxd.url, database, warnings=warnings) as stream:
        send(stream, steps[:30])
        wait_until(lambda: stream.delivered_points == 30 * POINTS_PER_STEP)
        assert influxd.points(database) == 30 * POINTS_PER_STEP
        influxd.kill()
        send(stream, steps[30:60])
        time.sleep(1)
        influxd.start()
        send(stream, steps[60:])
    assert_holds_run(influxd, database, tmp_path)
    assert len(warnings) == 1 and "Every point arrived" in warnings[0].text


@pytest.mark.parametrize("speed", [None, 1e6])
def test_push_completes_a_shifted_series_after_a_long_outage(influxd, database, tmp_path, speed):
    steps, warnings = write_run(tmp_path), []
    with streaming(tmp_path, influxd.url, database, [], warnings, speed, shift_to_now=True) as stream:
        send(stream, steps[:50])
        wait_until(lambda: stream.delivered_points == 50 * POINTS_PER_STEP)
        assert influxd.points(database) == 50 * POINTS_PER_STEP
        influxd.kill()
        send(stream, steps[50:])
    influxd.start()
    missing, every = (
        int(count.replace(",", "")) for count in re.findall(r"(\S+) of (\S+) points", warnings[0].text)[0]
    )
    assert every - missing == 50 * POINTS_PER_STEP and every - 192 * POINTS_PER_STEP in (1, 2)  # the last stage
    assert warnings[0].text.endswith(f"hvactwin push {tmp_path} --influx-url {influxd.url}")
    for _ in range(2):
        assert push_run(tmp_path, target_at(influxd.url, database)) == 192 * POINTS_PER_STEP
    stamps = influxd.table(database, "system")["time"]
    assert_holds_run(influxd, database, tmp_path, lambda ns: stamps[(ns // 10**9 - 1604116800) // 900])
    assert time.time_ns() - 3600e9 < stamps.iloc[-1] < time.time_ns()
    assert set(stamps[:96].diff().dropna()) == {900e9 / (speed or 1)}


def test_a_live_day_starts_when_its_first_step_comes_and_a_resumed_run_keeps_it(influxd, database, tmp_path):
    steps, said = write_run(tmp_path), []
    with streaming(tmp_path, influxd.url, database, said, speed=1e8, shift_to_now=True) as stream:
        send(stream, steps[:96])
        time.sleep(0.01)
        before_ns = time.time_ns()
        send(stream, steps[96:100])
        after_ns = time.time_ns()
    with streaming(tmp_path, influxd.url, database) as stream:
        send(stream, steps[96:])
    stamps = influxd.table(database, "system")["time"]
    assert len(stamps) == 192
    assert stamps[95] < before_ns <= stamps[96] <= after_ns
    live, whole = map(link_query, said)
    assert live["to"] == "now"
    assert int(live["from"]) <= int(whole["from"]) <= stamps[0] / 1e6
    assert int(whole["to"]) >= stamps[191] / 1e6


def test_a_hanging_server_holds_up_nothing_and_the_backlog_is_bounded(tmp_path):
    steps, asked, release, bodies = write_run(tmp_path, days=1), threading.Event(), threading.Event(), []

    def hang(path, query, headers, body):
        asked.set()
        release.wait(30)
        bodies.append(body)
        return 204, ""

    with serving(hang) as url, InfluxStream(target_at(url), tmp_path, "r", "s", Clock(), 100) as stream:
        stream.send([{"system": {"time": ["2020-01-01T00:00:00+00:00"], "a_mw": [1], "b_mw": [float("inf")]}}])
        assert asked.wait(30)
        send(stream, steps)
        assert bodies == []
        release.set()
    assert bodies[0] == b"system,run=r,scenario=s a_mw=1.000000 1577836800000000000"
    assert len(bodies[1].splitlines()) == 100
    assert f"{96 * POINTS_PER_STEP - 100:,} of" in stream.notices(tmp_path)[0].text


def test_points_beyond_the_retention_period_are_reported(influxd, tmp_path):
    database, steps, warnings = influxd.new_database(), write_run(tmp_path, days=1), []
    with streaming(tmp_path, influxd.url, database, warnings=warnings) as stream:
        influxd.query(f'ALTER RETENTION POLICY "autogen" ON {database} DURATION 1d SHARD DURATION 1h')
        send(stream, steps)
    assert "beyond retention policy" in warnings[0].text and warnings[0].text.endswith("--shift-to-now")


@pytest.mark.parametrize("route", ["v1", "v2"])
def test_a_wrong_bucket_or_token_is_named_and_the_token_is_not(influxd, database, monkeypatch, route):
    with serving(v2_route(influxd, database)) as front:
        url = influxd.url if route == "v1" else front
        with pytest.raises(InputError, match=r"influx\.bucket: .* 'absent'"):
            check_connection(target_at(url, "absent"))
        for token, fault in (
            ("tester:wrong-secret", "was refused"),
            ("", "is not set"),
            ("wrong-secret\nx", "line break"),
        ):
            monkeypatch.setenv("INFLUX_TOKEN", token)
            with pytest.raises(InputError, match=f"INFLUX_TOKEN .*{fault}") as refusal:
                check_connection(target_at(url, database))
            assert "wrong-secret" not in str(refusal.value)


def test_a_wrong_address_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"influx\.url: no InfluxDB answers .*refused"):
            check_connection(target_at(f"http://127.0.0.1:{closed.getsockname()[1]}"))
    for reply in ((200, "<html>Welcome</html>"), (404, "no such page")):
        with (
            serving(lambda *_, reply=reply: reply) as url,
            pytest.raises(InputError, match="not answer as InfluxDB"),
        ):
            check_connection(target_at(url))


@pytest.mark.parametrize(
    "url", ["localhost:8086", "http://", "http://h:secret", "http://u:secret@h", "http://h?p=secret"]
)
def test_a_malformed_address_is_refused_unseen(url):
    with pytest.raises(InputError, match=r"influx\.url") as refusal:
        target_at(url)
    assert "secret" not in str(refusal.value)


def test_without_a_url_there_is_no_stream(tmp_path):
    now = datetime.now().astimezone()
    with monitoring(None, Destination(tmp_path, tmp_path), "r", "s", now, now, 60, True, pytest.fail, []) as stream:
        assert stream is None
    assert list(tmp_path.iterdir()) == []


def test_push_sends_the_finished_days_of_a_killed_run(influxd, database, tmp_path):
    write_run(tmp_path / "days/2020-10-31", days=1)
    summary = json.loads((tmp_path / "days/2020-10-31/summary.json").read_text())
    del summary["audit"]
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"status": "incomplete"}))
    (tmp_path / "days/2020-10-31/day.json").write_text("{}")
    assert push_run(tmp_path, target_at(influxd.url, database)) == 96 * POINTS_PER_STEP
    assert_holds_run(influxd, database, tmp_path / "days/2020-10-31")


def test_push_refuses_a_folder_that_is_no_run(influxd, tmp_path):
    with pytest.raises(InputError, match=r"summary\.json: cannot be read"):
        push_run(tmp_path, target_at(influxd.url))
