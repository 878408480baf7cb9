"""What can be checked of docker/ without Docker or Grafana."""

import json
import os
import re
import subprocess
import sys

import pytest
from builders import TINY
from grafana_schema import dashboard_faults
from influx_server import TOKEN, Influxd, target_at
from needs import ROOT, program
from ruamel.yaml import YAML

import hvactwin
from hvactwin.results.influx.clock import Clock
from hvactwin.results.influx.push import push_run, run_link

DOCKER = ROOT / "docker"
SECRETS = {"INFLUX_TOKEN": "a-token", "ADMIN_PASSWORD": "a-password"}
DASHBOARDS = [json.loads(path.read_text(encoding="utf-8")) for path in sorted(DOCKER.glob("grafana/dashboards/*.json"))]


def read_yaml(path):
    return YAML(typ="safe").load(DOCKER / path)


def compose_config(secrets, folder):
    """With an env file of its own, so that a developer's docker/.env does not count."""
    (folder / "env").write_text("".join(f"{name}={value}\n" for name, value in secrets.items()))
    files = ["--env-file", folder / "env", "--file", DOCKER / "compose.yaml"]
    command = [program("docker-compose"), *files, "config", "--quiet"]
    return subprocess.run(command, env={"PATH": os.environ["PATH"]}, capture_output=True, text=True)


def test_the_compose_file_is_valid(tmp_path):
    schema = ["--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, "-m", "check_jsonschema", *schema, DOCKER / "compose.yaml"], check=True)
    done = compose_config(SECRETS, tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("absent", SECRETS)
def test_there_is_no_default_secret(absent, tmp_path):
    done = compose_config({name: value for name, value in SECRETS.items() if name != absent}, tmp_path)
    assert done.returncode != 0
    assert "set it to" in done.stderr


def test_images_are_pinned_and_ports_are_on_loopback():
    services = read_yaml("compose.yaml")["services"]
    dockerfile = (DOCKER / "Dockerfile").read_text()
    servers = [service for service in services.values() if "image" in service]
    for image in (
        *(server["image"] for server in servers),
        *re.findall(r"^FROM (\S+)", dockerfile, re.MULTILINE),
    ):
        assert re.search(r":\d+\.\d+\.\d+", image)
    assert ["healthcheck" in server for server in servers] == [True, True]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 2
    assert re.findall(r"^USER (\S+)", dockerfile, re.MULTILINE) == ["hvactwin"]


def test_the_demo_sends_its_token_to_its_own_server_alone():
    demo = read_yaml("compose.yaml")["services"]["demo"]
    assert demo["environment"]["INFLUX_URL"] == demo["command"][demo["command"].index("--influx-url") + 1]


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    """Runs a query against a pushed run, filling in Grafana's variables as the run's link sets them."""
    run = hvactwin.run(
        "houses", tmp_path_factory.mktemp("run"), TINY | {"comparison.without_fleets": True}, cores=1
    ).folder
    link = dict(re.findall(r"[?&](from|to)=(\d+)", run_link(run)))
    with Influxd(tmp_path_factory.mktemp("influxd")) as influxd, pytest.MonkeyPatch.context() as patch:
        patch.setenv("INFLUX_TOKEN", TOKEN)
        database = influxd.new_database()
        Clock().save(run, hvactwin.open_run(run).summary["run_id"])  # as if it had been streamed
        push_run(run, target_at(influxd.url, database))
        day = {"time.start": TINY["time.start"], "fleets.homes.buildings": 4, "programme.samples": 3}
        event = hvactwin.event("smart-thermostats", "16:00", 2, 2, out=tmp_path_factory.mktemp("event"), overrides=day)
        assert hvactwin.push(event.folder, influxd.url, database) == len(event.table())
        assert "/d/hvactwin-events?" in run_link(event.folder)

        def ask(query, variables):
            query = query.replace("$timeFilter", f"time >= {link['from']}ms and time <= {link['to']}ms")
            for name, value in variables.items():
                query = query.replace(f"${{{name}:regex}}", re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value))
            series = influxd.query(query.replace("$__interval", "1m"), database)
            assert series and all(row[1] is not None for one in series for row in one["values"]), query
            return series

        yield ask


@pytest.fixture(scope="module")
def source_uid():
    (source,) = read_yaml("grafana/provisioning/datasources/influxdb.yaml")["datasources"]
    return source["uid"]


@pytest.mark.parametrize("dashboard", DASHBOARDS, ids=lambda dashboard: dashboard["uid"])
def test_every_dashboard_query_returns_data(dashboard, ask, source_uid):
    variables = {}
    assert dashboard["panels"]
    for variable in dashboard["templating"]["list"]:
        assert variable["datasource"]["uid"] == source_uid
        variables[variable["name"]] = ask(variable["query"], variables)[0]["values"][0][1]
    for panel in dashboard["panels"]:
        assert panel["datasource"]["uid"] == source_uid
        assert panel["targets"]
        for target in panel["targets"]:
            series = ask(target["query"], variables)
            assert set(re.findall(r"\$tag_(\w+)", target["alias"])) == set(series[0].get("tags", {}))


@pytest.mark.parametrize("dashboard", DASHBOARDS, ids=lambda dashboard: dashboard["uid"])
def test_dashboards_follow_grafanas_schema(dashboard):
    assert dashboard_faults(dashboard) == []
    for right, wrong in (('"gridPos"', '"gridpos"'), ('"never"', '"rarely"'), ('"lineWidth": 2', '"lineWidth": "2"')):
        assert dashboard_faults(json.loads(json.dumps(dashboard).replace(right, wrong)))


def test_the_link_opens_a_dashboard_that_exists(tiny_run):
    uid, variable = re.search(r"/d/([\w-]+)\?var-(\w+)=", run_link(tiny_run)).groups()
    (dashboard,) = (dashboard for dashboard in DASHBOARDS if dashboard["uid"] == uid)
    assert dashboard["templating"]["list"][0]["name"] == variable


def test_the_alert_query_returns_data(ask, source_uid):
    (group,) = read_yaml("grafana/provisioning/alerting/comfort.yaml")["groups"]
    (rule,) = group["rules"]
    query, reduction, threshold = rule["data"]
    assert query["datasourceUid"] == source_uid
    labels = re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])
    assert set(ask(query["model"]["query"], {})[0]["tags"]) == set(labels)
    chain = (reduction["model"]["expression"], threshold["model"]["expression"], rule["condition"])
    assert chain == (query["refId"], reduction["refId"], threshold["refId"])
