"""The command line."""

from hvactwin.cli.commands import app, main

__all__ = ["app", "main"]
