"""The files around the code agree with it."""

import re
import tomllib

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from ruamel.yaml import YAML
from support import ROOT

import tcsde
from tcsde.outputs.tables import read_parquet

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_lock_and_the_conda_environment_agree_with_pyproject():
    pins = [Requirement(line) for line in (ROOT / "requirements.lock").read_text().splitlines()]
    extras = PROJECT["optional-dependencies"]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras["test"] + extras["lint"]):
        versions = [
            next(iter(pin.specifier)).version for pin in pins if pin.name == canonicalize_name(wanted.name)
        ]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted
    conda = YAML(typ="safe").load(ROOT / "environment.yml")["dependencies"]
    assert conda == [f"python{PROJECT['requires-python']}", "pip", {"pip": ["-r requirements.lock"]}]
    assert YAML(typ="safe").load(ROOT / "CITATION.cff")["version"] == tcsde.__version__


@pytest.mark.parametrize("page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in (ROOT / "README.md").read_text()


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_files_of_format_1_still_open_and_mean_the_same():
    """tests/formats/1 is never regenerated."""
    experiments = tcsde.load_experiments(ROOT / "tests/formats/1/experiments.yaml")
    assert {experiment.study for experiment in experiments.values()} == {
        "paths",
        "convergence",
        "moments",
        "decay",
    }
    for name, experiment in experiments.items():
        columns, provenance = read_parquet(ROOT / f"tests/formats/1/{name}.parquet")
        assert provenance["format_version"] == 1
        result = experiment.run()
        tables = [one.table for one in result.values()] if experiment.sweep else [result.table]
        for column in columns.keys() - {experiment.sweep}:
            np.testing.assert_allclose(
                np.concatenate([table[column] for table in tables]), columns[column], rtol=1e-6
            )
