"""The density study."""

import math
import sys
from statistics import NormalDist

import numpy as np
import pytest
from support import assert_within, experiment, outcomes, python

import tcsde
from tcsde import SDE, Identity, Stable

FREE = SDE(0, 1, 0)
pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")


def bins(start, stop, count):
    return {"start": start, "stop": stop, "count": count}


def test_the_reference_values_of_subdiffusion():
    """By Laplace inversion. A bin of width w on the cusp has w / (4 Gamma(0.3)) less on average."""
    found = tcsde.density(FREE, Stable(0.7), 1, 1, 10**6, bins={"x": bins(-0.01, 3.01, 151)}).table
    found = found.set_index("x").loc[[0, 0.5, 1, 2, 3]]
    wanted = [0.510622 - 0.02 / 4 / math.gamma(0.3), 0.344523, 0.206418, 0.0548802, 0.0103722]
    assert_within(found.density, wanted, found.density_se)


def test_it_is_the_histogram_of_the_solved_paths_and_no_mass_is_lost():
    sde = SDE(
        ["-x", 0, "x"], 1, 0, variables=["x", "y", "z"], absorbing={"y": [None, 1]}, reflecting={"x": [-1, 1]}
    )
    given = {"times": [2, 0.5, 2], "step": 0.05, "paths": 3000, "endpoint": "exact"}
    result = tcsde.density(sde, tcsde.Gamma(2, 1), bins={"z": bins(-1, 2, 6), "x": bins(-1, 1, 4)}, **given)
    states = tcsde.solve(sde, tcsde.Gamma(2, 1), **given).x.swapaxes(0, 1)
    for k, (x, y, z) in enumerate(states.swapaxes(1, 2)):
        found = result.table[24 * k : 24 * (k + 1)]
        counts = np.histogram2d(z[y < 1], x[y < 1], [6, 4], [[-1, 2], [-1, 1]])[0].ravel()
        np.testing.assert_allclose(found.density, counts / 3000 / 0.25)
        np.testing.assert_allclose(found.absorbed, (y == 1).mean())
        np.testing.assert_allclose(found.density.sum() * 0.25 + found.absorbed + found.outside, 1)
    assert list(result.table)[:5] == ["t", "z", "x", "density", "density_se"]
    assert result.summary["outside"] == result.table.outside[0] > 0.1
    assert any("not renormalised" in note for note in result.notes)


@pytest.mark.parametrize("options", [{}, {"endpoint": "grid"}, {"stepping": "physical"}])
def test_the_bias_of_the_step_is_measured(options):
    """Against the stationary law of an Ornstein-Uhlenbeck process."""
    found = tcsde.density(
        SDE("-x", 1, 0), Identity(), 8, 0.25, 200_000, bins={"x": bins(-1.5, 1.5, 3)}, **options
    )
    table, law = found.table, NormalDist(0, 0.5**0.5)
    wanted = np.diff([law.cdf(edge) for edge in (-1.5, -0.5, 0.5, 1.5)])
    assert table.density[1] - wanted[1] > 15 * table.density_se[1]
    assert_within(
        table.density - table.density_bias, wanted, np.hypot(table.density_se, table.density_bias_se)
    )
    assert any("density at t = 8, x = 0 is" in note for note in found.notes)


def test_claims_name_a_bin_or_a_mass():
    (run,) = experiment(
        """study: density, equation: {drift: 0, diffusion: 1, x0: 0, absorbing: {x: [null, 1]}},
        clock: identity, times: [0.001, 1], step: 0.5, paths: 40000,
        bins: {x: {start: -6.05, stop: 0.95, count: 70}}, expect: [
        {quantity: density, at: {t: 1, x: -1}, value: (exp(-x^2/2) - exp(-(x - 2)^2/2))/sqrt(2*pi)},
        {quantity: density, at: {t: 1, x: -1}, value: 0.1},
        {quantity: density, at: {t: 1, x: -6}, value: 1e-8},
        {quantity: absorbed, value: 1 - erf(sqrt(1/2))},
        {quantity: absorbed, at: 0.001, value: 1e-9},
        {quantity: outside, at: 0.001, at_most: 0.01}]"""
    ).runs
    assert outcomes(run) == ["holds", "fails", "inconclusive", "holds", "inconclusive", "holds"]


def test_diverged_paths_leave_no_density(example2):
    found = tcsde.density(example2, Identity(), [0, 3], 0.1, 100, bins={"x": bins(0, 9, 1)}, scheme="euler")
    np.testing.assert_allclose(found.table.density, [1 / 9, np.nan])
    assert any("diverged" in note for note in found.notes)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "bins: must map one or two variables"),
        (bins(0, 1, 5), "bins: must map one or two variables"),
        ({"y": bins(0, 1, 5)}, "bins: 'y' is not known"),
        ({"x": bins(1, 1, 5)}, "bins.x: `stop` must lie above"),
        ({"x": {"stop": 1, "count": 5}}, "bins.x: needs `start`, `stop` and `count`"),
        ({"x": bins(0, 1, 10**12)}, "over the limit of 2e"),
    ],
)
def test_bad_bins_are_refused(given, message):
    with pytest.raises(tcsde.InputError, match=message):
        tcsde.density(FREE, Identity(), 1, 0.1, bins=given)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
@pytest.mark.slow
def test_a_million_paths_take_little_memory():
    program = """import tcsde
bins = {"x": {"start": -9, "stop": 9, "count": 1000}}
tcsde.density(tcsde.SDE(0, 1, 0), tcsde.Stable(0.7), range(1, 21), 1, 10**6, bins=bins, threads=2).table
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""
    tcsde.density(FREE, Stable(0.7), 1, 1, 10, bins={"x": bins(0, 1, 1)})  # so that nothing is compiled there
    assert int(python("-W", "ignore", "-c", program)) < 300_000


def test_an_observable_can_be_binned():
    sde, edges = tcsde.SDE(0, 1, 0, variables=["x", "y"]), np.linspace(0, 2, 5)
    bins = {"r": {"start": 0, "stop": 2, "count": 4}, "cell": {"start": 0, "stop": 0.1, "count": 2}}
    observables = {"r": "sqrt(x^2 + y^2)", "cell": "mod(atan2(y, x), pi/32)*3.2/pi"}
    with pytest.warns(tcsde.TcsdeWarning, match="outside the bins"):
        table = tcsde.density(sde, tcsde.Identity(), 1, 1, bins=bins, observables=observables).table
    assert_within(table.density, np.repeat(-np.diff(np.exp(-(edges**2) / 2)) * 20, 2), table.density_se)


@pytest.mark.filterwarnings("ignore:At t = 1")
def test_an_observable_without_a_value_is_noted_and_one_without_bins_refused():
    sde, bins = tcsde.SDE(0, 1, 0), {"u": {"start": 0, "stop": 1, "count": 2}}
    with pytest.warns(tcsde.TcsdeWarning, match="an observable has no value at t = 1"):
        tcsde.density(sde, tcsde.Identity(), 1, 1, bins=bins, observables={"u": "sqrt(x)"})
    with pytest.raises(tcsde.InputError, match="'v' has no bins"):
        tcsde.density(sde, tcsde.Identity(), 1, 1, bins=bins, observables={"u": "x", "v": "x"})
