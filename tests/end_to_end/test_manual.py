"""The manual's commands and Python blocks run as written, one page after another in one folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from needs import ROOT

# Monitoring needs a server, and has tests of its own.
STUDY = [f"docs/{name}.md" for name in ("first-study", "calibration", "python", "validation", "many-runs")]
STUDY += ["docs/bids.md", "docs/events.md", "docs/adequacy.md", "docs/schedules.md"]


@pytest.mark.parametrize(
    "pages",
    [
        pytest.param(["docs/mosaik.md", "docs/gymnasium.md"], marks=pytest.mark.slow, id="couplings"),
        pytest.param(STUDY, marks=pytest.mark.long, id="a study"),
    ],
)
def test_the_manual_runs(tmp_path, pages):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for page in pages:
        ran = 0
        for language, block in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
            # Setting up is what brought us here.
            script = re.sub(r"(?m)^(make|pip) .*\n", "", block)
            words = ["bash", "-ec", script] if language == "sh" else [sys.executable, "-c", script]
            done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, f"{page}:\n{script}\n{done.stderr}"
            ran += bool(script.strip())
        assert ran, page


@pytest.mark.long
def test_the_readmes_seven_commands_give_its_answers(tmp_path):
    """Another processor may pick another plan within the solver's gap, so a figure may differ a little."""
    rows = re.findall(r"(?m)^\|.*?\| `hvactwin (.*?)` \| (.*) \|$", (ROOT / "README.md").read_text())
    assert len(rows) == 7
    for command, answer in rows:
        words = [sys.executable, "-m", "hvactwin", *command.split()]
        said = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.partition("\n\n")[
            0
        ]
        printed, (headline, *_) = (
            [float(one.replace(",", "")) for one in re.findall(r"\d[\d,]*(?:\.\d+)?", text)] for text in (said, answer)
        )
        assert any(one == pytest.approx(headline, rel=0.1) for one in printed), (command, said)


def test_links_between_pages_lead_somewhere():
    links = 0
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            links += 1
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
                assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor
    assert links > 30
