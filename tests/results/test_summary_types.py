import json
from typing import get_args, get_origin, get_type_hints, is_typeddict

import pytest
from pydantic import ConfigDict, create_model

from hvactwin.results.summary_types import DayRecord, Summary


def as_kind(kind):
    if get_origin(kind) is list:
        return list[as_kind(get_args(kind)[0])]
    return as_model(kind) if is_typeddict(kind) else kind


def as_model(shape):
    """pydantic refuses the standard library's TypedDict before Python 3.12."""
    fields = {
        key: (as_kind(kind), ... if key in shape.__required_keys__ else None)
        for key, kind in get_type_hints(shape).items()
    }
    return create_model(shape.__name__, __config__=ConfigDict(extra="forbid", strict=True), **fields)


@pytest.mark.parametrize(("shape", "pattern"), [(Summary, "summary.json"), (DayRecord, "days/*/day.json")])
def test_a_run_writes_exactly_what_the_type_says(tiny_run, shape, pattern):
    (path,) = tiny_run.glob(pattern)
    written = json.loads(path.read_text(encoding="utf-8"))
    as_model(shape).model_validate(written)
    assert written.keys() | {"saving"} >= get_type_hints(shape).keys()
