"""The JSON Schema and the loader take the same files."""

import copy
import json
import re

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML
from support import ROOT

import tcsde
from tcsde.experiments import reader, reference
from tcsde.experiments.loading import from_mapping
from tcsde.experiments.schema import schema

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

SCHEMA = Draft202012Validator(json.loads(schema()))
PLACES = ("config.yaml", "examples/**/*.yaml", "src/tcsde/*.yaml", "tests/formats/*/*.yaml")
FILES = {
    str(file.relative_to(ROOT)): file.read_text() for place in PLACES for file in sorted(ROOT.glob(place))
}
for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
    for k, block in enumerate(re.findall(r"^```yaml\n(.*?)^```", page.read_text(), re.M | re.S)):
        FILES[f"{page.name}, block {k + 1}"] = block


def verdicts(text):
    """The schema's, on what an editor reads, and the loader's."""
    try:
        is_loaded = bool(from_mapping(reader.parse(text)))
    except tcsde.InputError:
        is_loaded = False
    return SCHEMA.is_valid(YAML(typ="safe").load(text)), is_loaded


def test_the_schema_and_the_reference_page_are_current():
    Draft202012Validator.check_schema(SCHEMA.schema)
    assert (ROOT / "docs/experiments.schema.json").read_text() == schema(), "run make reference"
    assert (ROOT / "docs/keys.md").read_text() == reference.page(), "run make reference"


@pytest.mark.parametrize("name", FILES)
def test_both_take_every_example_and_every_file_in_the_manual_and_refuse_a_misspelt_key(name):
    assert verdicts("$schema: experiments.schema.json\n" + FILES[name]) == (True, True)
    assert verdicts(FILES[name].replace("x0:", "xo:")) == (False, False)


WHOLE = {
    "study": "density",
    "equation": {"drift": "-x", "diffusion": 1, "x0": 0},
    "clock": {"family": "tempered-stable", "alpha": 0.5, "tempering": 1},
    "scheme": {"name": "euler"},
    "times": {"stop": 1, "count": 2, "start": 0.5},
    "bins": {"x": {"start": -1, "stop": 1, "count": 4}},
    "step": 0.1,
}


def dotted(section, prefix=""):
    for key, value in section.items():
        yield prefix + key
        yield from dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


@pytest.mark.parametrize("key", [key for key in dotted(WHOLE) if key != "bins.x"])
def test_they_agree_on_each_key_that_is_left_out_and_on_each_sweep_that_may_supply_it(key):
    section = experiment = copy.deepcopy(WHOLE)
    *around, name = key.split(".")
    for part in around:
        section = section[part]
    value = section.pop(name)
    found = []
    bare = [] if key == "times.start" else [{name: [value]}]  # a schema takes that for a parameter's name
    for sweep in (None, {"seed": [1]}, *bare, {key: [value]}):
        by_schema, by_loader = verdicts(json.dumps({"experiments": {"a": experiment | {"sweep": sweep}}}))
        assert by_schema == by_loader, sweep
        found.append(by_loader)
    assert found[0] == (key in ("scheme", "times.start"))
    assert found[-1] == (key != "study")


@pytest.mark.parametrize(
    ("change", "is_valid"),
    [
        ({"clock": "identity"}, True),
        ({"clock": "stable"}, False),
        ({"title": True, "scheme": "tamed-euler"}, True),
        ({"equation": {"physical_drift": "-x", "x0": 1}}, True),
        ({"equation": {"x0": 1}, "sweep": {"equation.physical_drift": ["-x"]}}, True),
        ({"sweep": {}}, False),
        ({"sweep": {"seed": []}}, False),
        ({"sweep": {"seed": {"stop": 3}}}, False),
        ({"expect": {"value": 1}}, False),
        ({"step": None}, False),
        ({"equation": {"drift": None, "diffusion": 1, "x0": 0}}, False),
        ({"equation": {"diffusion": None, "physical_drift": 1, "x0": 0}}, False),
        ({"equation": {"levy": None, "x0": 0}}, False),
        ({"equation": {"jumps": [{"size": 1}], "x0": 0}}, False),
        ({"equation": {"jumps": [{"size": 1}], "x0": 0}, "sweep": {"equation.jumps.0.rate": [1]}}, True),
    ],
    ids=str,
)
def test_they_agree_on_short_forms(change, is_valid):
    assert verdicts(json.dumps({"experiments": {"a": WHOLE | change}})) == (is_valid, is_valid)


@pytest.mark.parametrize(
    "change", [{"experiments": {}}, {"experiments": {"a b": WHOLE}}, {"format_version": 2}]
)
def test_they_agree_on_the_top_level(change):
    assert verdicts(json.dumps({"experiments": {"a": WHOLE}} | change)) == (False, False)
