"""The times of a log's rows."""

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np

from hvactwin.core.arrays import Floats
from hvactwin.core.errors import InputError
from hvactwin.readers.series.description import Description
from hvactwin.readers.series.time_columns import time_columns
from hvactwin.readers.series.times import read_times
from hvactwin.readers.tabular.table import Table, key

_UNSTATED = timezone(timedelta(), "no stated zone")


def log_times(table: Table, described: Description) -> tuple[Floats, Floats]:
    """The clock reading at each row's start, and its offset from UTC, or NaN where the log does not say."""
    kept = {key(heading) for heading in (*described.time_column, *(one.heading for one in time_columns(table)))}
    if not kept or not all(heading in table for heading in described.time_column):
        raise InputError("It has no column of times that we know. Give its heading with --set logs.time_column=...")
    # The other headings may be private, and a question would list them.
    table = replace(table, headings=[heading if key(heading) in kept else "" for heading in table.headings])
    times = described.asking(lambda keys: read_times(table, [], keys, _UNSTATED, of_means=False))
    timeline = times.timeline
    if not timeline.is_dated:
        raise InputError("Its times have no dates. Give both headings with --set logs.time_column=...")
    clock_s = timeline.clock_s - timeline.lag_s
    if times.zone is _UNSTATED:
        return clock_s, timeline.offset_s
    offset_s = clock_s - timeline.starts_s(times.zone)
    return np.where(np.isnan(offset_s), np.nan, clock_s), offset_s
