"""A real influxd on loopback, a front that gives it InfluxDB 2's write route, and reading a run back."""

import base64
import json
import os
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import pandas as pd
from needs import program

from hvactwin.results.influx.target import InfluxTarget

TOKEN = "tester:s3cret-of-the-test"
NAMES = {
    "system": [],
    "plan": [],
    "generators": ["generator"],
    "buses": ["bus"],
    "lines": ["line"],
    "fleets": ["fleet"],
    "offers": ["fleet"],
    "fuels": ["fuel"],
    "buildings": ["fleet", "id"],
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


class Influxd:
    """Asks for the user and password in ``TOKEN``. It keeps its data and its port when killed and started."""

    def __init__(self, folder, http_setting=""):
        self.folder, port = folder, free_port()
        self.url = f"http://127.0.0.1:{port}"
        self.databases = 0
        (folder / "influxd.conf").write_text(
            "reporting-enabled = false\nreporting-disabled = true\n"
            f"bind-address = '127.0.0.1:{free_port()}'\n"
            f"[meta]\ndir = '{folder}/meta'\n[data]\ndir = '{folder}/data'\nwal-dir = '{folder}/wal'\n"
            "[monitor]\nstore-enabled = false\n"
            f"[http]\nbind-address = '127.0.0.1:{port}'\nauth-enabled = true\n{http_setting}\n"
        )

    def __enter__(self):
        self.start()
        try:
            user, password = TOKEN.split(":")
            self.query(f"CREATE USER {user} WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = [program("influxd"), "run", "-config", self.folder / "influxd.conf"]
        with (self.folder / "influxd.log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env={"PATH": os.environ["PATH"]})
        wait_until(self.answers)

    def kill(self):
        """Only confirmed writes are sure to survive: queries show a point before it has reached the disk."""
        self.process.kill()
        self.process.wait()

    def answers(self):
        assert self.process.poll() is None, (self.folder / "influxd.log").read_text()
        try:
            self.request("/ping")
        except OSError:
            return False
        return True

    def request(self, path, body=None):
        headers = {"Authorization": "Basic " + base64.b64encode(TOKEN.encode()).decode()}
        with build_opener(ProxyHandler({})).open(Request(self.url + path, body, headers), timeout=30) as reply:
            return reply.read()

    def query(self, text, database=""):
        reply = self.request("/query", urlencode({"q": text, "db": database, "epoch": "ns"}).encode())
        (result,) = json.loads(reply)["results"]
        assert "error" not in result, (text, result["error"])
        return result.get("series", [])

    def new_database(self, options=""):
        self.databases += 1
        self.query(f"CREATE DATABASE test{self.databases} {options}")
        return f"test{self.databases}"

    def table(self, database, measurement):
        series = self.query(f'SELECT * FROM "{measurement}"', database)
        return pd.DataFrame(series[0]["values"], columns=series[0]["columns"]) if series else pd.DataFrame()

    def points(self, database):
        return sum(len(self.table(database, measurement)) for measurement in NAMES)


@contextmanager
def serving(answer):
    """An HTTP server whose status, text and any headers come from ``answer(path, query, headers, body)``."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            address = urlsplit(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, text, *headers = answer(address.path, dict(parse_qsl(address.query)), self.headers, body)
            self.send_response(status)
            for header in headers[0].items() if headers else ():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(text.encode())

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def v2_route(influxd, database, empty_reply=(204, "")):
    """For ``serving``: checks what InfluxDB 2 documents, then stores the points in the real server."""

    def answer(path, query, headers, body):
        if path != "/api/v2/write":
            return 404, "404 page not found"
        if headers["Authorization"] != f"Token {TOKEN}":
            return 401, json.dumps({"code": "unauthorized", "message": f"{headers['Authorization']} is unknown"})
        for key, word, expected in (("org", "organization", "hvactwin"), ("bucket", "bucket", database)):
            if query[key] != expected:
                return 404, json.dumps({"code": "not found", "message": f'{word} "{query[key]}" not found'})
        if not body:
            return empty_reply
        assert query.get("precision", "ns") == "ns"
        influxd.request(f"/write?db={database}", body)
        return 204, ""

    return answer


def v3_routes(retention_ns, written, may_list=True):
    """For ``serving``: InfluxDB 3 as its source reads. Any write creates its database, and no point is too old."""

    def answer(path, query, headers, body):
        if headers["Authorization"] != f"Token {TOKEN}":
            return 401, ""
        if path == "/api/v3/query_sql":
            assert query["db"] == "_internal" and query["format"] == "json" and "system.databases" in query["q"]
            rows = [
                {"database_name": name} | ({} if kept_ns is None else {"retention_period_ns": kept_ns})
                for name, kept_ns in retention_ns.items()
            ]
            return (200, json.dumps(rows)) if may_list else (403, "")
        assert path == "/api/v2/write"
        retention_ns.setdefault(query["bucket"], None)
        written.extend(body.splitlines())
        return (204, "") if body else (400, "incoming write was empty")

    return answer


def assert_holds_run(influxd, database, folder, stored_ns=lambda simulated_ns: simulated_ns):
    """The database holds each row of the folder's tables once, with 12 buildings a fleet, and no more."""
    summary = json.loads((folder / "summary.json").read_text())
    for table, names in NAMES.items():
        stored = influxd.table(database, table)
        if table == "fuels" and "grid" not in summary:
            assert stored.empty
            continue
        assert set(stored.pop("run").map(unquote)) == {summary["run_id"]}
        assert set(stored.pop("scenario").map(unquote)) == {summary["name"]}
        stored[names] = stored[names].map(unquote)
        if table == "buildings":
            rows = pd.read_parquet(folder / "buildings.parquet").astype(dict.fromkeys(names, str))
            sizes = rows.groupby("fleet")["id"].nunique().clip(upper=12)
            assert stored.groupby("fleet")["id"].nunique().to_dict() == sizes.to_dict()
            rows = rows[rows["id"].isin(stored["id"])]
        else:
            rows = pd.read_csv(folder / f"{table}.csv", dtype=dict.fromkeys(names, str), keep_default_na=False)
        simulated_ns = pd.to_datetime(rows["time"], utc=True).dt.as_unit("ns").astype("int64")
        rows = rows.assign(time=simulated_ns.map(stored_ns))
        stored, rows = (frame.set_index(["time", *names]).sort_index().astype(float) for frame in (stored, rows))
        assert list(stored.index) == list(rows.index), table
        assert set(stored) == set(rows), table
        assert (stored - rows).abs().max(skipna=False).max(skipna=False) < 5e-6, table


def target_at(url, bucket="hvactwin"):
    return InfluxTarget(url, bucket, "hvactwin", is_named=True)
