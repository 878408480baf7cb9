"""Follows a refusal's printed keys, as a user would."""

import shlex

from hvactwin.core.errors import InputError
from hvactwin.scenarios.inputs.settings import parse_overrides


def offered(error):
    """The overrides on each line that a refusal offers to paste."""
    lines = [line for line in str(error).splitlines() if line.lstrip().startswith("--set ")]
    return [parse_overrides(shlex.split(line)[1::2]) for line in lines]


def readings(read, overrides, depth=4):
    """Every result that pasting the offered keys leads to, each with the keys that gave it."""
    try:
        yield read(overrides), overrides
    except InputError as error:
        for keys in offered(error) if depth else []:
            yield from readings(read, overrides | keys, depth - 1)
