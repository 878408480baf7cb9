"""Writing to InfluxDB 1.x, 2.x or 3.x, with errors that say what to change."""

import base64
import json
import logging
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from http import HTTPStatus
from typing import Self

from urllib3 import Retry
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError

from hvactwin.core.errors import HvactwinError, InputError
from hvactwin.results.influx.target import InfluxTarget, own_url, read_token

_log = logging.getLogger(__name__)

TIMEOUT_S = 10
POINTS_PER_REQUEST = 5000
# After these answers, the same request could succeed later.
_PASSING = (408, 429, *range(500, 600))
# Tries again a few times, and never sooner than the server asks.
PATIENTLY = Retry(
    4, allowed_methods=None, status_forcelist=_PASSING, backoff_factor=0.5, raise_on_status=False, retry_after_max=300
)
# Retries only after an answer with Retry-After, so that a wrong address is reported at once.
IF_ASKED = PATIENTLY.new(connect=False, read=False, other=0, status_forcelist=None)
ONCE = Retry(False)
# InfluxDB 3 and early 2.x refuse an empty write, but only after they have accepted the token.
V3_EMPTY_WRITE_REPLY = "incoming write was empty"
EMPTY_WRITE_REPLIES = (V3_EMPTY_WRITE_REPLY, "writing requires points")
_LIST_DATABASES = {
    "db": "_internal",
    "q": "SELECT database_name, retention_period_ns FROM system.databases WHERE deleted = false",
    "format": "json",
}


class WriteError(HvactwinError):
    """A write that failed. ``status`` is the HTTP status, or None if no answer came."""

    def __init__(self, status: int | None, reason: str, retry_after_s: float = 0.0) -> None:
        super().__init__(reason if status is None else f"HTTP {status}: {reason}")
        self.status, self.retry_after_s = status, retry_after_s

    @property
    def is_beyond_retention(self) -> bool:
        return self.status in (400, 422) and "retention" in str(self).casefold()

    @property
    def may_pass(self) -> bool:
        """Whether the same request could succeed later."""
        return self.status is None or self.status in _PASSING


def _retry_after_s(header: str) -> float:
    with suppress(InvalidHeader):
        return PATIENTLY.parse_retry_after(header)
    return 0.0


class Connection:
    """Writes to ``/api/v2/write``, or to ``/write`` on servers before 1.8, which lack the former."""

    def __init__(self, target: InfluxTarget) -> None:
        # Importing the client takes over a second, which a run without monitoring should not pay.
        from influxdb_client import InfluxDBClient

        self.target = target
        token = read_token()
        self._withheld = bool(token) and not target.may_have_token
        self._token = "" if self._withheld else token
        self._client = InfluxDBClient(target.url, token=self._token, org=target.org, timeout=TIMEOUT_S * 1000)
        self._v1 = False
        self._most_lines = POINTS_PER_REQUEST

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def check(self) -> None:
        """Log the address, then test it, the token and the bucket with a write of no points."""
        _log.warning("%s", self._announcement())
        try:
            # InfluxDB 3 creates a missing database even for that write.
            if self._v3_retention_ns is not None and self.target.bucket not in self._v3_retention_ns:
                raise InputError(
                    f"influx.bucket: {self.target.url} has no database {self.target.bucket!r}. "
                    "Create it there (influxdb3 create database), or correct the name."
                )
            self.write([], IF_ASKED)
        except WriteError as error:
            if not any(reply in str(error) for reply in EMPTY_WRITE_REPLIES):
                raise InputError(self._advice(error)) from None
            if V3_EMPTY_WRITE_REPLY in str(error) and self._v3_retention_ns is None:
                _log.warning(
                    "This InfluxDB 3 does not list its databases. Check yourself that %r is the one you mean and keeps "
                    "points as old as this run's: it creates a missing database, and hides older points.",
                    self.target.bucket,
                )

    def write_oldest(self, line: str, cure: str, retries: Retry = PATIENTLY) -> None:
        """Write the oldest point, and raise ``InputError`` if it is older than the bucket's retention period.

        InfluxDB 1 and 2 refuse such a point. InfluxDB 3 would accept it and hide it.
        """
        age_ns = time.time_ns() - min(int(point.rpartition(" ")[2]) for point in line.split("\n"))
        if age_ns > (kept_ns := (self._v3_retention_ns or {}).get(self.target.bucket, math.inf)):
            raise self._too_old(f"it keeps {kept_ns / 86400e9:g} days", cure)
        try:
            self.write([line], retries)
        except WriteError as error:
            if not error.is_beyond_retention:
                raise
            raise self._too_old(str(error), cure) from None

    def _too_old(self, cause: str, cure: str) -> InputError:
        return InputError(
            f"influx.bucket: {self.target.bucket!r} drops points as old as this run's ({cause}). "
            f"{cure}, or use a bucket with a longer retention period."
        )

    @cached_property
    def _v3_retention_ns(self) -> dict[str, float] | None:
        """How long each database of an InfluxDB 3 keeps points. None for another server, or one that will not say."""
        try:
            _, text = self._request("GET", "/api/v3/query_sql", _LIST_DATABASES, ONCE)
            # A null, which is left out of its row, means for ever.
            return {row["database_name"]: row.get("retention_period_ns", math.inf) for row in json.loads(text)}
        except WriteError as error:
            if error.status is None:
                raise
            return None
        except (ValueError, KeyError, TypeError):
            return None

    def check_retention(self, line: str, cure: str) -> None:
        """Raise only if the point is too old. Other faults do not hold up a run, and show in its warnings."""
        with suppress(WriteError):
            self.write_oldest(line, cure, IF_ASKED)

    def _announcement(self) -> str:
        text = f"Sending to InfluxDB at {self.target.url}"
        if self._withheld:
            return f"{text}, without INFLUX_TOKEN: that goes only to {own_url() or 'a server that you name'}."
        return f"{text}, with INFLUX_TOKEN." if self._token else f"{text}."

    def write(self, lines: Sequence[str], retries: Retry = PATIENTLY) -> None:
        """Write the lines in batches. If the server finds a batch too large, the batch size is halved from then on."""
        done = 0
        while True:
            part = lines[done : done + self._most_lines]
            try:
                self._write("\n".join(part).encode(), retries)
            except WriteError as error:
                if error.status != HTTPStatus.REQUEST_ENTITY_TOO_LARGE or len(part) < 2:
                    raise
                self._most_lines = len(part) // 2
                continue
            if (done := done + len(part)) >= len(lines):
                return

    def _write(self, body: bytes, retries: Retry) -> None:
        if not self._v1:
            try:
                self._post("/api/v2/write", {"org": self.target.org, "bucket": self.target.bucket}, body, retries)
                return
            except WriteError as error:
                if error.status != HTTPStatus.NOT_FOUND or names_the_bucket(error):
                    raise
        database, _, retention_policy = self.target.bucket.partition("/")
        self._post("/write", {"db": database, "rp": retention_policy}, body, retries)
        self._v1 = True

    def _post(self, path: str, query: dict[str, str], body: bytes, retries: Retry) -> None:
        # Both routes take nanoseconds unless told otherwise.
        status, _ = self._request("POST", path, query, retries, body)
        if status != HTTPStatus.NO_CONTENT:
            raise WriteError(status, "InfluxDB answers a write with 204, so this may be another kind of server")

    def _request(
        self, method: str, path: str, query: dict[str, str], retries: Retry, body: bytes = b""
    ) -> tuple[int, str]:
        """The status and text of an answer that reports success."""
        from influxdb_client.rest import ApiException

        api = self._client.api_client
        basic = base64.b64encode(self._token.encode()).decode()
        if self._token:
            api.set_default_header("Authorization", f"Basic {basic}" if path == "/write" else f"Token {self._token}")
        try:
            _, status, _ = api.call_api(
                path,
                method,
                query_params=list(query.items()),
                header_params={"Content-Type": "text/plain; charset=utf-8"},
                body=body,
                # No redirect is followed, so the token reaches this address alone.
                urlopen_kw={"retries": retries, "redirect": False},
            )
        except ApiException as error:
            reason = str(error.body or error.reason)
            for secret in (self._token, basic) if self._token else ():
                reason = reason.replace(secret, "***")
            retry_after_s = _retry_after_s((error.headers or {}).get("Retry-After", ""))
            raise WriteError(error.status or None, " ".join(reason.split())[:200], retry_after_s) from None
        except (HTTPError, OSError, UnicodeDecodeError) as error:
            last = error.reason if isinstance(error, MaxRetryError) and error.reason else error
            raise WriteError(None, getattr(last.__cause__, "strerror", None) or str(last)) from None
        return status, api.last_response.data

    def _advice(self, error: WriteError) -> str:
        url, bucket = self.target.url, self.target.bucket
        if error.may_pass:
            return f"influx.url: no InfluxDB answers at {url} ({error}). Start it, or correct the address."
        if error.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            if self._withheld and not own_url():
                return (
                    f"influx.url: {url} asks for a token, and INFLUX_TOKEN goes to no address that only a file "
                    "names. If you trust that server, name it with --influx-url or INFLUX_URL."
                )
            if self._withheld:
                return (
                    f"influx.url: {url} asks for a token, and INFLUX_TOKEN goes only to INFLUX_URL, {own_url()}. "
                    "Give that as --influx-url, or change INFLUX_URL if you trust the other."
                )
            fault = f"was refused by {url}" if self._token else f"is not set, and {url} asks for it"
            return (
                f"INFLUX_TOKEN {fault} ({error}). "
                f"Set it to a token that may write to {bucket!r}, or to user:password for InfluxDB 1."
            )
        if names_the_bucket(error):
            return (
                f"influx.bucket: {url} has no bucket or database {bucket!r} in the org {self.target.org!r} "
                f"({error}). Create it there (InfluxDB 1: CREATE DATABASE), or correct the name."
            )
        return f"influx.url: {url} does not answer as InfluxDB does ({error}). Check the host and the port."


def names_the_bucket(error: WriteError) -> bool:
    return any(word in str(error) for word in ("bucket", "database", "organization", "retention policy"))
