"""The table of buildings grows with the days, so its readers must hold only a piece of it at a time."""

import shutil
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hvactwin.results.audit.recheck import audit_run
from hvactwin.results.influx.push import read_sampled_buildings

COPIES = 40


def push(folder):
    writer = mock.Mock(sample={"houses": {"nobody"}})
    list(read_sampled_buildings(folder / "buildings.parquet", writer))


@pytest.mark.parametrize("read", [audit_run, push])
def test_a_long_table_of_buildings_takes_no_more_memory_to_read(small_run, tmp_path, monkeypatch, read):
    path = shutil.copytree(small_run, tmp_path / "run") / "buildings.parquet"
    day, iter_batches, held_bytes = pq.read_table(path), pq.ParquetFile.iter_batches, []

    def watched(file, *given, **options):
        before = pa.total_allocated_bytes()
        for batch in iter_batches(file, 2000, **options):
            held_bytes.append(pa.total_allocated_bytes() - before)
            yield batch

    def most_held_bytes(copies):
        pq.write_table(pa.concat_tables([day] * copies), path, row_group_size=len(day), compression="none")
        held_bytes.clear()
        read(path.parent)
        return max(held_bytes)

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", watched)
    assert most_held_bytes(COPIES) < 1.5 * most_held_bytes(COPIES // 10)
