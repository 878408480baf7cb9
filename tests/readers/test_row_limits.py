"""A table past its limit is refused before its cells are made, and one at the limit is read."""

import gzip

import openpyxl
import pytest
from scenario_files import CASE, FLEET

from hvactwin.core.errors import InputError
from hvactwin.readers import fleet, limits
from hvactwin.readers.findings import Findings
from hvactwin.readers.grid.formats import read_grid
from hvactwin.readers.tabular import cells

MOST = 300
HEADER, ROW = FLEET.splitlines()[:2]


@pytest.fixture(autouse=True)
def _small_limit(monkeypatch):
    monkeypatch.setattr(limits, "BUILDINGS", MOST)


def homes(count):
    return [HEADER, *(f"{number}{ROW}" for number in range(count))]


@pytest.mark.parametrize("saved", [bytes, gzip.compress, lambda text: text.replace(b",", b";").replace(b"\n", b"\r\n")])
def test_one_row_too_many_is_refused_unparsed(tmp_path, monkeypatch, saved):
    monkeypatch.setattr(cells, "_text_rows", lambda *_: pytest.fail("The rows were parsed."))
    (tmp_path / "fleet.csv").write_bytes(saved("\n".join(homes(MOST + 1)).encode()))
    with pytest.raises(InputError, match=f"over the limit of {MOST} rows"):
        fleet.read_fleet(tmp_path / "fleet.csv", Findings())


def test_titles_comments_and_totals_do_not_count(tmp_path):
    lines = ["Exported,2021", *homes(MOST), "# 2 more to come", HEADER, "", f"Total{ROW[1:]}", "Source: survey 2"]
    (path := tmp_path / "fleet.csv").write_text("\n".join(lines))
    assert len(fleet.read_fleet(path, Findings())[0]) == fleet.least_fleet_rows(path) == MOST


@pytest.mark.parametrize("count", [MOST + 1, 2 * MOST])
def test_a_workbook_is_held_to_the_limit(tmp_path, count):
    book = openpyxl.Workbook()
    for line in homes(count):
        book.active.append(line.split(","))
    book.save(tmp_path / "fleet.xlsx")
    with pytest.raises(InputError, match=f"over the limit of {MOST} rows"):
        fleet.read_fleet(tmp_path / "fleet.xlsx", Findings())


def test_a_commitment_table_is_held_to_the_limit_of_units(tmp_path):
    (tmp_path / "case.m").write_text(CASE)
    (tmp_path / "units.csv").write_text("name,min_up_h\n" + "G1,2\n" * (limits.GENERATORS + 1))
    with pytest.raises(InputError, match="over the limit of 2,000 rows"):
        read_grid(tmp_path / "case.m", tmp_path / "units.csv", Findings())
