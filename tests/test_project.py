"""The files around the code agree with it."""

import re
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version
from ruamel.yaml import YAML
from support import ROOT

import tcsde

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize("system", ["linux x86_64", "darwin x86_64", "darwin arm64"])
def test_the_lock_has_one_allowed_version_of_each_requirement(system):
    def applying(lines):
        where = dict(zip(("sys_platform", "platform_machine"), system.split(), strict=True))
        return [one for one in map(Requirement, lines) if not one.marker or one.marker.evaluate(where)]

    pins, extras = (
        applying((ROOT / "requirements.lock").read_text().splitlines()),
        PROJECT["optional-dependencies"],
    )
    for wanted in applying(PROJECT["dependencies"] + extras["test"] + extras["lint"]):
        (pin,) = (pin for pin in pins if pin.name == canonicalize_name(wanted.name))
        assert next(iter(pin.specifier)).version in wanted.specifier, wanted


def test_the_conda_environment_has_the_newest_python_that_is_supported():
    newest = [line for line in PROJECT["classifiers"] if "Python :: 3." in line][-1].split()[-1]
    conda = YAML(typ="safe").load(ROOT / "environment.yml")["dependencies"]
    assert conda == [f"python={newest}", "pip", {"pip": ["-r requirements.lock"]}]


def test_the_citation_has_this_version_and_shows_the_paper():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    assert citation["version"] == tcsde.__version__
    assert citation["preferred-citation"]["doi"] == "10.1007/s10543-020-00810-7"


@pytest.mark.parametrize("name", ["snakemake", "snakemake-executor-plugin-slurm"])
def test_a_package_whose_private_names_we_use_is_capped_at_the_locked_minor_version(name):
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    major, minor, _ = max(
        Version(line.split("==")[1].split()[0]) for line in lines if line.startswith(f"{name}==")
    ).release
    (allowed,) = (one.specifier for one in map(Requirement, PROJECT["dependencies"]) if one.name == name)
    assert f"{major}.{minor + 1}.0" not in allowed


def test_github_starts_no_real_slurm():
    jobs = YAML(typ="safe").load(ROOT / ".github/workflows/ci.yml")["jobs"].values()
    commands = [step["run"] for job in jobs for step in job["steps"] if "run" in step]
    assert [one for one in commands if "slurm" in one or ".ci/run" in one] == [".ci/run --without-slurm"]


@pytest.mark.parametrize("page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in (ROOT / "README.md").read_text()
