"""Results say their answer, draw it for a paper, and show themselves in a notebook."""

import re
import shutil

import numpy as np
import pytest
from builders import TINY

import hvactwin
from hvactwin.cli.output import of_result

FEW = {"fleets.homes.buildings": 4, "fleets.homes.count": 25}


@pytest.fixture(scope="module")
def results(small_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shown")
    run = hvactwin.open_run(shutil.copytree(small_run, folder / "run"))
    return {
        "run": run,
        "validation": hvactwin.validate(run, 10),
        "schedule": hvactwin.schedule("houses", "example-prices", folder / "<b>schedule", TINY),
        "event": hvactwin.event("smart-thermostats", "16:00", 2, 2, out=folder / "event", overrides=FEW),
        "calibration": hvactwin.calibrate("example-logs", folder / "calibration"),
    }


@pytest.mark.parametrize("name", ["run", "validation", "schedule", "event", "calibration"])
def test_the_report_opens_with_the_answer_whose_plot_saves_as_pdf_and_png(results, name, tmp_path):
    found = results[name]
    assert 2 <= len(re.findall(r"\.(?: |$)", found.answer)) <= 3
    header = re.search(r'class="answer">(.*?)</p>', (found.folder / "report.html").read_text())[1]
    assert found.answer.partition(". ")[0] in header
    for ending, start in (("pdf", b"%PDF"), ("png", b"\x89PNG")):
        found.plot().savefig(path := tmp_path / f"figure.{ending}")
        assert path.read_bytes().startswith(start)
    assert "data:image/png" in found._repr_html_() and "<b>" not in found._repr_html_()


def test_a_plot_holds_the_numbers_of_its_table(results):
    schedule = results["schedule"]
    lines = {line.get_label(): line.get_ydata() for panel in schedule.plot().axes for line in panel.lines}
    np.testing.assert_allclose(lines["Actual"], schedule.profile["hvac_mw"], atol=1e-5)
    assert lines["Price"].tolist() == [80] * 16 + [240] * 4 + [80] * 4


def test_the_terminal_gives_the_heat_that_a_schedules_saving_leaves_unpaid(results):
    schedule = results["schedule"]
    text = of_result("", schedule.summary | {"borrowed_mwh": 3.26}, schedule.folder)
    assert re.search(r"Heat still borrowed +3\.3 MWh at the end, which the saving does not pay for", text)


def test_every_figure_that_the_refusal_lists_can_be_drawn(results):
    with pytest.raises(hvactwin.InputError, match="It has: Reserve; ") as refusal:
        results["run"].plot("Weather")
    for title in str(refusal.value).partition("It has: ")[2].removesuffix(".").split("; "):
        assert all(panel.has_data() for panel in results["run"].plot(title).axes), title


def test_a_runs_answer_gives_the_most_reserve_that_was_sold(results):
    run = results["run"]
    assert f"by up to {run.table('fleets')['lower_capacity_mw'].max():,.1f} MW" in run.answer


def test_the_bundled_logs_come_with_their_ratings_and_need_no_warning(results):
    found = results["calibration"]
    assert not found.warnings and found.fleet["p_max_kw"].nunique() > 3


def test_large_buildings_are_not_called_homes(tmp_path):
    keys = {key: value for key, value in TINY.items() if not key.startswith("fleets")} | {"fleets.units.buildings": 3}
    answer = hvactwin.run("six-bus", tmp_path, keys).answer
    assert answer.startswith("The 3 buildings") and "home" not in answer
