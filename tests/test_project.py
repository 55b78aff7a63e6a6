"""The files around the code agree with it."""

import re
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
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


def test_the_conda_environment_and_the_citation_agree_with_pyproject():
    conda = YAML(typ="safe").load(ROOT / "environment.yml")["dependencies"]
    assert conda == [f"python{PROJECT['requires-python']}", "pip", {"pip": ["-r requirements.lock"]}]
    assert YAML(typ="safe").load(ROOT / "CITATION.cff")["version"] == tcsde.__version__


@pytest.mark.parametrize("page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in (ROOT / "README.md").read_text()
