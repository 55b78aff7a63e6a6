"""The example files, and the code in the manual, run as they are written."""

import json
import re
import shlex

import pytest
from support import ROOT, command, python

pytestmark = pytest.mark.examples


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/**/*.yaml")), ids=lambda file: file.name)
def test_an_examples_claims_hold(file, tmp_path):
    assert "\nstrict: true\n" in file.read_text()
    command(tmp_path, "run", file, "refresh")
    command(tmp_path, "run", file, "verify")
    verdicts = [
        claim["verdict"] for claim in json.loads((tmp_path / "results/claims.json").read_text())["claims"]
    ]
    assert set(verdicts) == {"holds"}


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/python.md",
        "docs/functions.md",
        "docs/accuracy.md",
        "docs/jumps.md",
        "docs/papers.md",
        "docs/own-scheme.md",
        "docs/architecture.md",
    ],
)
def test_a_pages_examples_run(page, tmp_path):
    """A YAML block is the file that its first line names, and of the commands those of tcsde are run."""
    code = []
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S):
        if language == "yaml":
            (tmp_path / block.split()[1]).write_text(block)
        elif language == "python":
            code.append(block)
        else:
            for line in re.findall(r"^tcsde .*\.yaml.*", block, re.M):
                output = python("-m", *shlex.split(line, comments=True), cwd=tmp_path)
                assert not re.search("^(fails|inconclusive):", output, re.M)
    if code:
        assert python("-c", "\n".join(code), cwd=tmp_path)
    else:
        assert "| holds |" in (tmp_path / "results/claims.md").read_text()


@pytest.mark.extra
def test_the_gallery_draws_every_figure_that_it_shows(tmp_path):
    python("-m", "benchmarks.gallery", tmp_path, cwd=ROOT)
    shown = re.findall(r'src="gallery/(.*?)"', (ROOT / "docs/gallery.md").read_text())
    for folder in (tmp_path, ROOT / "docs/gallery"):
        assert sorted(file.name for file in folder.iterdir()) == sorted(shown)
