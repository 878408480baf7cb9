"""Where points go, and whether the user's token may go with them."""

import os
from dataclasses import dataclass
from urllib.parse import urlsplit

from hvactwin.core.errors import InputError

# Where docker/compose.yaml publishes InfluxDB.
_DOCKER_URLS = ("http://localhost:8086", "http://127.0.0.1:8086")


@dataclass(frozen=True)
class InfluxTarget:
    """Where points go. The token is never part of it: that is read from ``INFLUX_TOKEN``.

    ``is_named`` says that the user gave ``url`` in this very command or call, and that no file did.
    """

    url: str
    bucket: str
    org: str
    is_named: bool = False

    def __post_init__(self) -> None:
        # The address is not echoed, since a faulty one may hold a password.
        if "@" in self.url or "?" in self.url or "#" in self.url:
            raise InputError(
                "influx.url: give the server's address alone, with no user, password or query. "
                "Put the token, or user:password, in the environment variable INFLUX_TOKEN."
            )
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
            # Parsers disagree on which host such an address names, and it could garble a terminal.
            valid = valid and self.url.isprintable() and not {" ", "\\"} & set(self.url)
        except ValueError:
            valid = False
        if not valid:
            raise InputError("influx.url is not an HTTP address. Write it like http://localhost:8086.")
        if not self.bucket:
            raise InputError("influx.bucket is empty. Name the bucket (InfluxDB 2) or the database (1 and 3).")

    @property
    def may_have_token(self) -> bool:
        """Whether ``INFLUX_TOKEN`` may be sent here. An address in a scenario or run folder may come from anyone."""
        if not own_url():
            return self.is_named or _server(self.url) in map(_server, _DOCKER_URLS)
        try:
            return _server(InfluxTarget(own_url(), self.bucket, self.org).url) == _server(self.url)
        except InputError:
            raise InputError("INFLUX_URL is no plain HTTP address. Set it like http://localhost:8086.") from None


def read_token() -> str:
    token = os.environ.get("INFLUX_TOKEN", "").strip()
    if not token.isprintable() or not token.isascii():
        raise InputError("INFLUX_TOKEN holds a line break or a character outside ASCII. Set it again.")
    return token


def own_url() -> str:
    """The one server that ``INFLUX_TOKEN`` is for; empty if the user has not said."""
    return os.environ.get("INFLUX_URL", "").strip()


def _server(url: str) -> tuple[str, str | None, int, str]:
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port or (443 if parts.scheme == "https" else 80), parts.path.rstrip("/")
