"""Opening a page in headless Chromium."""

import json
import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from needs import program

QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr"
)


@dataclass(frozen=True)
class Visit:
    dom: str
    console: list[str]
    requests: list[str]


def visit(page, *options):
    """The page as drawn, what it logged, and what it asked the network for. No host name resolves."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        log = Path(profile) / "network.json"
        command = [program("chromium"), *QUIET.split(), f"--user-data-dir={profile}", f"--log-net-log={log}"]
        command += [
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--virtual-time-budget=2000",
            "--dump-dom",
            *options,
        ]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            command.append("--no-sandbox")
        done = subprocess.run(
            [*command, page.resolve().as_uri()],
            capture_output=True,
            check=True,
            timeout=180,
            encoding="utf-8",
        )
        # One event a line; the last lines may be cut off when the browser exits.
        events = [
            json.loads(line.rstrip("],"))
            for line in log.read_text().splitlines()
            if '"initiator"' in line and line.endswith(("},", "}],"))
        ]
    # Chromium's own requests have no origin.
    requests = [
        event["params"]["url"]
        for event in events
        if event["params"].get("initiator", "not an origin") != "not an origin"
    ]
    return Visit(done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line], requests)
