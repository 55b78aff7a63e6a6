"""The features two at a time, on one model whose law comes from a Markov chain in plain NumPy.

The model is dX = -X/2 dE + dB(E)/2 from 0, on a stable clock. A feature changes the model, what is asked of
it, or how it is solved.
"""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import logm, toeplitz
from scipy.special import binom
from support import SIGMAS, assert_within, ignoring_statistics, mittag_leffler

import tcsde

pytestmark = [
    ignoring_statistics,
    pytest.mark.filterwarnings("ignore:(The mean time does not exist|median .*cannot be given)"),
    pytest.mark.filterwarnings("ignore:.*see the whole path in s"),
    pytest.mark.filterwarnings("ignore:logm result may be inaccurate"),  # by 1e-13
]

# law: it agrees with the chain. paths: it does so, and also with a built-in scheme on the same paths.
TABLE = """
            functionals  passage  jumps  levy   index    leaps  accuracy  scheme
passage     law
jumps       law          law
levy        law          law      law
index       law          law      law    law
leaps       law          law      law    law    refused
accuracy    law          law      law    law    law      law
scheme      paths        paths    paths  paths  paths    paths  paths
traced      law          law      law    law    law      law    law       paths
"""
COLUMNS, *ROWS = (line.split() for line in TABLE.strip().splitlines())
PAIRS = {(column, row): cell for row, *cells in ROWS for column, cell in zip(COLUMNS, cells, strict=False)}

T, BELL = 4, "exp(-4*x^2)"


def bent(s, x):
    return -2 * x if x < 0 else np.interp(x, [0, 0.5, 1], [0, 0.5, -1])


def theta_method(theta):
    stage = "y + (1 - theta)*f(y)*h + theta*f(z)*h + g(y)*dB"
    return {"parameters": {"theta": theta}, "stages": {"z": stage}, "step": "z"}


EQUATION = {"drift": "-x/2", "diffusion": 0.5, "x0": 0, "absorbing": None, "jumps": None, "levy": None}
STUDY = {"clock": tcsde.Stable(0.6), "times": [T], "endpoint": "exact"}
SIZES = {"step": 0.1, "clock_step": 0.025, "paths": 4000}  # unless an accuracy chooses them
FEATURES = {
    "functionals": {
        "observables": {
            "early": f"at({BELL}, 0.5)",
            "area": f"integral({BELL})/{T}",
            "high": "highest(x) > 0.5",
            "low": "lowest(x) < -0.5",
        }
    },
    "passage": {"absorbing": {"x": [None, 0.75]}},
    "jumps": {"jumps": {"rate": "1 + tanh(x)", "size": 0.5}},
    "levy": {"levy": {"index": 1.5, "coefficient": 0.5}},
    "index": {"clock": tcsde.Stable("0.6 - 0.35*tanh(3*x)")},
    "leaps": {"clock": tcsde.Gamma(1, 4, inverse=False)},
    "accuracy": {"accuracy": 0.01},
    "scheme": {"scheme": theta_method(0.5)},
    "traced": {"drift": bent},
}
OF_THE_MODEL = {"passage", "jumps", "levy", "index", "leaps", "traced"}


def solved(features, **changes):
    """The summary and the table's row. `changes` are further arguments of the equation or the study."""
    keys = EQUATION | STUDY | ({} if "accuracy" in features else SIZES)
    keys |= {key: value for name in features for key, value in FEATURES[name].items()} | changes
    sde = tcsde.SDE(**{key: keys.pop(key) for key in EQUATION})
    assert not sde.untraced
    asked = {"bell": BELL, "side": "tanh(2*x)"} | keys.pop("observables", {})
    if "passage" in features:
        result = tcsde.passage(sde, observables=asked | {"wait": f"t/{T}"}, **keys)
    else:
        result = tcsde.moments(sde, observables=asked, **keys)
    return result.summary | dict(result.table.iloc[0])


PER_UNIT = 20  # the chain's own error is then below 0.003
X = np.arange(-4 * PER_UNIT, 4 * PER_UNIT + 1) / PER_UNIT


def generator(features):
    """The rates in s from each point of X to each other. What would leave the grid lands on its end."""
    here, rates = np.arange(len(X)), np.zeros((len(X), len(X)))
    drift = np.array([bent(0, x) for x in X]) if "traced" in features else -X / 2
    moves = [(way, (0.5**2 * PER_UNIT + way * drift) * PER_UNIT / 2) for way in (-1, 1)]
    if "jumps" in features:
        moves.append((PER_UNIT // 2, 1 + np.tanh(X)))
    for points, rate in moves:
        rates[here, np.clip(here + points, 0, len(X) - 1)] += rate
    if "levy" in features:  # the fractional centred difference
        weights = -((0.5 * PER_UNIT) ** 1.5) * (-1.0) ** here * binom(1.5, 0.75 + here)
        beyond = weights[0] / 2 - np.cumsum(weights)
        rates += toeplitz(weights)
        rates[:, 0] += beyond
        rates[:, -1] += beyond[::-1]
    return rates - np.diag(rates.sum(axis=1))


def mean(features, stopped, values, t=T, integrated=False):
    """Of `values` at the time t or integrated up to it, for the chain that stays at the points `stopped`."""
    return masses(frozenset(features) - {"functionals", "passage"}, tuple(stopped), t)[integrated] @ values


@cache
def masses(features, stopped, t):
    """The law at the time t, and its integral up to t.

    With the rates A, the Laplace transform u of a mean solves (phi(r, x) - A) u = phi(r, x)/r values. It is
    inverted on Talbot's contour. Under a subordinator that is not inverted, the chain in t has the rates
    -phi(-A).
    """
    rates = generator(features) * ~np.array(stopped)[:, None]
    alpha = 0.6 - 0.35 * np.tanh(3 * X) * ("index" in features)
    if "leaps" in features:
        rates, alpha = -logm(np.eye(len(X)) - rates / 4), np.ones(len(X))
    nodes = 10
    angle = np.pi * np.arange(1, nodes) / nodes
    cot, radius = 1 / np.tan(angle), 0.4 * nodes / t
    contour = radius * np.r_[1, angle * (cot + 1j)]
    weights = np.r_[0.5, 1 + 1j * (angle + (angle * cot - 1) * cot)] * np.exp(t * contour) * radius / nodes
    u = [np.linalg.solve(np.diag(r**alpha) - rates.T, X == 0) * r ** (alpha - 1) for r in contour]
    return (weights @ u).real, (weights / contour @ u).real


def law(features):
    return law_of_model(frozenset(features) - {"accuracy", "scheme"})


@cache
def law_of_model(features):
    out, bell = (X >= 0.75) & ("passage" in features), np.exp(-4 * X**2)
    wanted = {"bell": mean(features, out, bell), "side": mean(features, out, np.tanh(2 * X))}
    if "passage" in features:
        wanted["survival"] = mean(features, out, ~out)
        wanted["wait"] = mean(features, out, ~out, integrated=True) / T
    if "functionals" in features:
        wanted["early"] = mean(features, out, bell, t=0.5)
        wanted["area"] = mean(features, out, bell * ~out, integrated=True) / T
        wanted["high"] = mean(features, out | (X >= 0.5), X >= 0.5)
        wanted["low"] = mean(features, out | (X <= -0.5), X <= -0.5)
    return wanted


def column(found, names, part=""):
    return np.array([found[name + part] for name in names])


def marked(*cells):
    return [pytest.param(pair, id="-".join(pair)) for pair, cell in PAIRS.items() if cell in cells]


def test_the_table_has_every_pair():
    assert set(PAIRS) == set(combinations(FEATURES, 2))
    assert len(marked("law", "paths", "refused")) == len(PAIRS)


def test_the_chain_has_the_mean_squares_in_closed_form():
    nowhere = np.zeros(len(X), bool)
    assert mean((), nowhere, X**2) == pytest.approx((1 - mittag_leffler(0.6, -(T**0.6))) / 4, abs=1e-5)
    assert mean(["leaps"], nowhere, X**2) == pytest.approx((1 - 1.25**-T) / 4, abs=1e-5)


@pytest.mark.parametrize("pair", marked("law", "paths"))
def test_a_pair_has_the_law_of_the_chain(pair):
    # With an index that follows the state, an accuracy takes a hundred times the work.
    looser = {"accuracy": 0.02} if pair == ("index", "accuracy") else {}
    found, wanted = solved(pair, **looser), law(pair)
    value, se, bias, bias_se = (column(found, wanted, part) for part in ("", "_se", "_bias", "_bias_se"))
    unbiased, error = value - bias, np.hypot(se, bias_se)
    assert_within(unbiased, column(wanted, wanted), error)
    if "accuracy" in pair:
        observed = [name != "survival" for name in wanted]
        assert (np.hypot(error, bias)[observed] <= (FEATURES["accuracy"] | looser)["accuracy"]).all()
    for feature in OF_THE_MODEL.intersection(pair):
        without = {"survival": 1} | law(set(pair) - {feature, "functionals"})
        misses = [
            abs(unbiased[i] - without[name]) / error[i] for i, name in enumerate(wanted) if name in without
        ]
        assert max(misses) > SIGMAS, f"the numbers do not show {feature}"


@pytest.mark.parametrize("pair", marked("paths"))
def test_a_scheme_as_formulas_takes_the_paths_of_the_built_in_one(pair):
    """At theta = 1 it is the semi-implicit Euler scheme, and at 1/2 it is not."""
    few = {"accuracy": 0.05} if "accuracy" in pair else {"paths": 64}
    built_in, same, other = (
        column(solved(pair, scheme=scheme, **few), law(pair))
        for scheme in ("semi-implicit-euler", theta_method(1), theta_method(0.5))
    )
    assert same == pytest.approx(built_in, abs=1e-9)
    assert other != pytest.approx(built_in, abs=1e-6)


@pytest.mark.parametrize("pair", marked("refused"))
def test_a_pair_is_refused_by_name(pair):
    """A study has one clock, so this one has both features."""
    with pytest.raises(tcsde.InputError, match=r"clock.alpha: .* with `inverse: false`"):
        solved(pair, clock=tcsde.Stable("0.6 - 0.35*tanh(3*x)", inverse=False))


@pytest.mark.parametrize(
    ("feature", "changes", "message"),
    [
        ("passage", {"observables": {"a": "at(x, t/2)"}}, r"time of exit, so at\("),
        ("index", {"observables": {"a": "trap_age"}}, "trap_age .* follows the path"),
        ("leaps", {"observables": {"a": "highest(trap_age)"}}, "`inverse: false` there are no traps"),
        ("levy", {"scheme": {"step": "y + f(y)*h + g(y)*dB + milstein(y)"}}, "scheme.step: .* Lévy noise"),
        (
            "levy",
            {"scheme": theta_method(1) | {"transform": {"to": "sinh(x)", "back": "asinh(x)"}}},
            "scheme.transform: .* Lévy noise",
        ),
        ("traced", {"jumps": {"rate": bent, "size": 1}}, "jumps.0.rate: .* Python function"),
        ("traced", {"jumps": {"rate": 1, "size": bent}}, "jumps.0.size: .* Python function"),
    ],
)
def test_what_a_pair_leaves_out_is_refused_by_name(feature, changes, message):
    with pytest.raises(tcsde.InputError, match=message):
        solved([feature], **changes)
