import pytest
from support import SMALL, python

import tcsde
from tcsde.cli import command_line
from tcsde.cli.commands import main
from tcsde.pipeline import adapter
from tcsde.pipeline.session import Session


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_version():
    assert python("-m", "tcsde", "--version") == f"tcsde {tcsde.__version__}\n"


def test_init_writes_a_file_that_check_takes_and_never_overwrites_it(tmp_path, capsys):
    assert main(["init"]) == main(["check", "experiments.yaml"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Estimated work") == printed.count("Assumption 2.1") == 2
    assert [file.name for file in tmp_path.iterdir()] == ["experiments.yaml"]
    (tmp_path / "experiments.yaml").write_text("mine")
    assert main(["init"]) == 2
    assert (tmp_path / "experiments.yaml").read_text() == "mine"


NOT_COMMUTING = (
    "equation: {drift: [0, 0], diffusion: [x2, x1], x0: [1, 1]}\n    scheme: semi-implicit-milstein"
)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SMALL.replace("paths", "pahts"), [], "Did you mean 'paths'"),
        (
            SMALL.replace("equation: {drift: x - x**3, diffusion: x, x0: 1}", NOT_COMMUTING),
            [],
            "order.scheme: the noise",
        ),
        (SMALL, ["--config", "sead=2"], "Did you mean 'seed'"),
        ("__use_yte__: true", [], "__use_yte__"),
        ("", [], "must be a mapping"),
        ("seed: 2", [], "at least one name"),
        (None, [], "cannot be read"),
    ],
)
def test_a_mistake_gets_a_short_message_before_any_job(tmp_path, capsys, text, options, message):
    if text is not None:
        (tmp_path / "my file.yaml").write_text(text)
    assert main(["run", "my file.yaml", *options]) == 2
    printed = capsys.readouterr().err
    assert printed.startswith("tcsde: my file.yaml")
    assert message in printed
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_run_passes_options_on_and_ends_with_a_summary(folder):
    (folder / "my: file #1.yaml").write_bytes((folder / "mine.yaml").read_text().encode("utf-16"))
    output = python("-m", "tcsde", "run", "--cores", "1", "my: file #1.yaml", cwd=folder)
    assert "Nothing to be done" in output
    assert "holds: order: order = 0.5" in output
    assert output.endswith("results/means/moments.png\n")
    checked = python("-m", "tcsde", "run", "mine.yaml", "--config", "seed=3", "-q", "verify", cwd=folder)
    assert (
        "means has no snapshot in results/expected, so it was NOT compared." in checked.split("Figures:")[1]
    )
    dry = python("-m", "tcsde", "report", "mine.yaml", "--config", "seed=4", "-n", cwd=folder)
    assert not (folder / "report.html").exists()
    assert "solve_reference" in dry
    assert "example1" not in dry
    assert "holds" not in dry


@pytest.fixture
def planned(tmp_path, monkeypatch):
    """The seed and the paths of the experiment `means`, as `tcsde run` hands it to the Snakefile."""
    plans = []
    (tmp_path / "mine.yaml").write_text(SMALL)
    monkeypatch.setattr(adapter.Options, "run", lambda *_: plans.append(Session.checked) or True)

    def run(words):
        assert main(["run", *words]) == 0
        study = plans[-1].experiments["means"].runs[0].study
        return study.seed, study.paths

    return run


PATHS = "experiments={means: {paths: 90}}"


@pytest.mark.parametrize(
    "words",
    [
        ["mine.yaml", "--config", "seed=2", PATHS],
        ["mine.yaml", "--config=seed=2", f"--config={PATHS}"],
        ["mine.yaml", "--config", "seed=2", "--cores", "1", "--config", PATHS],
        ["mine.yaml", "-Cseed=2", "-C", PATHS],
        ["mine.yaml", "-C=seed=2", "-nC", PATHS],
        ["-C", "seed=9", "-C", PATHS, "seed=2", "mine.yaml"],
        ["mine.yaml", "-C", "seed=2", PATHS, "-C", "experiments={means: {step: 1e-2}}", "--", "all"],
    ],
    ids=" ".join,
)
def test_every_spelling_of_config_reaches_the_named_file(planned, words):
    assert planned(words) == (2, 90)


@pytest.mark.parametrize("option", ["--profile", "--workflow-profile"])
def test_a_profiles_config_lies_beneath_that_of_the_command_line(planned, tmp_path, option):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/profile.yaml").write_text("config: {seed: 7}")
    assert planned(["mine.yaml", option, "mine"]) == (7, 70)
    assert planned(["mine.yaml", option, "mine", "-C", PATHS]) == (7, 90)
    assert planned(["mine.yaml", option, "mine", "-C", "seed=2"]) == (2, 70)


@pytest.mark.parametrize(
    ("words", "file", "first"),
    [
        ("-q verify mine.yaml", "mine.yaml", "verify"),
        ("-c1 mine.yaml --keep-incomplete refresh", "mine.yaml", "refresh"),
        ("-nR verify", None, "-nR"),
        ("--forcer verify --list-rules", None, "--forcer"),
        ("--directory verify --report-metadata about.yaml", None, "--directory"),
        ("--archive all.tar mine.yaml", "mine.yaml", "--archive"),
    ],
)
def test_snakemakes_parser_says_which_words_are_its_own(words, file, first):
    found, rest = command_line.split(words.split())
    assert (found, rest[0], sorted([*rest, *[file] * bool(file)])) == (file, first, sorted(words.split()))


def test_check_adds_up_its_settings_too(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text(SMALL)
    assert main(["check", "-C", PATHS, "--config", "shard_paths=10", "mine.yaml"]) == 0
    assert "90 paths in 9 shards" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [(["-C", "seed", "2"], "Write KEY=VALUE"), (["-C", "experiment_file=other.yaml"], "a second file")],
)
def test_a_setting_that_cannot_take_effect_is_refused(capsys, words, message):
    assert main(["run", "mine.yaml", *words]) == 2
    assert message in capsys.readouterr().err
