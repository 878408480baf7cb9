"""``--overwrite`` removes only what we wrote, and only once there is something whole to put in its place."""

import shutil
import signal

import pytest
from builders import TINY, files_in, started, wait_for

import hvactwin

MINE = ["notes.txt", "grid/case.m", "days/diary.txt", "days/2020-07-21/plot.png", "schedule.csv", "true_fleet.csv"]
NEXT_DAY = TINY | {"time.start": "2020-07-22"}


@pytest.fixture
def folder(tiny_run, tmp_path):
    folder = shutil.copytree(tiny_run, tmp_path / "run")
    for name in MINE:
        (folder / name).write_text("mine")
    return folder


@pytest.mark.slow
def test_users_files_stay_and_none_of_the_old_runs_do(folder, tmp_path):
    hvactwin.validate(folder, 2, cores=1)
    run = hvactwin.run("houses", folder, NEXT_DAY, overwrite=True)
    found, fresh = files_in(folder), files_in(hvactwin.run("houses", tmp_path / "fresh", NEXT_DAY).folder)
    assert [found.pop(name, None) for name in MINE] == [b"mine"] * len(MINE)
    assert found.keys() == fresh.keys() and found["system.csv"] == fresh["system.csv"]
    assert run.folder == folder and not (folder / "unfinished-run").exists()


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"fleets.houses.count": 80_000}, {"plugins.buildings": "plugins:Raises"}])
def test_a_failure_leaves_the_old_results_whole(folder, fault):
    before = files_in(folder)
    with pytest.raises(hvactwin.RunError, match=r"earlier results in .* are untouched"):
        hvactwin.run("houses", folder, TINY | fault, overwrite=True)
    assert files_in(folder).items() >= before.items()
    assert hvactwin.run("houses", folder, NEXT_DAY, overwrite=True).summary["start"].startswith("2020-07-22")


@pytest.mark.slow
def test_a_killed_replacement_leaves_them_whole_too_and_can_be_resumed(folder):
    before = files_in(folder)
    with started(folder, NEXT_DAY, "--overwrite", "--speed", "1") as process:
        wait_for(folder / "unfinished-run/scenario.toml", process)
        process.send_signal(signal.SIGKILL)
    assert files_in(folder).items() >= before.items()
    summary = hvactwin.run("houses", folder, NEXT_DAY, resume=True).summary
    assert (summary["status"], summary["start"][:10]) == ("complete", "2020-07-22")


def test_a_users_file_with_the_name_of_a_new_result_stops_the_run(folder):
    before = files_in(folder)
    with pytest.raises(hvactwin.InputError, match=r"true_fleet\.csv, which the earlier run did not write"):
        hvactwin.run("houses", folder, TINY | {"twin.parameter_error": 0.1}, overwrite=True)
    assert files_in(folder) == before


def test_a_run_may_replace_the_folder_that_it_reads(folder):
    before = files_in(folder)
    hvactwin.run(folder, folder, overwrite=True)
    assert files_in(folder)["system.csv"] == before["system.csv"] != b""
    assert files_in(folder)["grid/case.m"] == b"mine"


def test_a_schedule_is_replaced_in_the_same_way(tmp_path):
    prices, folder = tmp_path / "prices.csv", tmp_path / "schedule"
    prices.write_text("time,price_usd_per_mwh\n2020-07-21T00:00,30\n2020-07-21T16:00,180\n")
    hvactwin.schedule("houses", prices, folder, TINY)
    (folder / "system.csv").write_text("mine")
    before = files_in(folder)
    too_many = {"fleets.houses.buildings": 501, "aggregation.method": "direct"}
    with pytest.raises(hvactwin.InputError, match="at most 500"):
        hvactwin.schedule("houses", prices, folder, TINY | too_many, overwrite=True)
    assert files_in(folder).items() >= before.items()
    idle = hvactwin.schedule("houses", prices, folder, TINY | {"aggregation.method": "none"}, overwrite=True)
    assert idle.folder == folder and files_in(folder).keys() == before.keys()
    assert files_in(folder)["schedule.csv"] != before["schedule.csv"]
