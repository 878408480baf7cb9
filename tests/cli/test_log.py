import json
import logging
import re

import pytest
from builders import TINY, as_options, cli

import hvactwin

GAP_LINE = r"bound ([\d,]+) USD, best plan ([\d,]+) USD, gap [\d.]+%"


@pytest.mark.parametrize("words", [("-v", "run"), ("run", "-v")])
def test_verbose_shows_the_solve_and_leaves_the_json_alone(tmp_path, words):
    done = cli(*words, "houses", "--json", "--out", tmp_path, *as_options(TINY))
    dispatch = json.loads(done.stdout)["dispatch"]
    assert re.search(r"searching: .*best plan [\d,]+ USD", done.stderr)
    assert re.findall(GAP_LINE, done.stderr)[-1] == (
        f"{dispatch['bound_usd']:,.0f}",
        f"{dispatch['objective_usd']:,.0f}",
    )
    assert re.search(rf"committing units .* gap {dispatch['gap']:.2%}", done.stderr)


def test_python_callers_get_the_log_through_logging_alone(tmp_path, caplog, capsys):
    with caplog.at_level(logging.INFO, "hvactwin"):
        hvactwin.run("houses", tmp_path, TINY)
    assert re.search(GAP_LINE, caplog.text) and "closed loop: done in" in caplog.text
    assert capsys.readouterr() == ("", "")
