"""A new noise and a new hook, each in one file outside the package, run everywhere with no other change."""

import numpy as np
import pytest
from own_hook import Area
from own_noise import Poisson
from own_study import Median
from scipy import stats
from support import assert_mean, assert_same_results, assert_within, in_shards

import tcsde
from tcsde import SDE, InputError, Stable
from tcsde.equations.sde import Term
from tcsde.native.language import Doubles
from tcsde.noises.base import Sampling
from tcsde.solver.hooks.base import Kernels, NoSettings
from tcsde.solver.inspection import listing
from tcsde.solver.records import Place, Walk
from tcsde.studies.moments import Moments

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

CLOCK = Stable(0.8)
JUMPS = Term("jumps", [["0.5*x"], [0]], Poisson(2.0))
# E x = exp(-s), E x^2 = exp(-1.25 s), and the area's mean is 1 - exp(-s).
BOTH = SDE(["-x", 0], [["0.5*x"], [0]], [1, 0], variables=["x", "area"], more_terms=[JUMPS], hooks=[Area()])
STEPPINGS = pytest.mark.parametrize("stepping", ["operational", "physical"])


@STEPPINGS
@pytest.mark.parametrize("endpoint", ["grid", "exact"])
def test_their_moments_less_the_bias_are_the_exact_ones(stepping, endpoint):
    t, options = np.array([0.33, 1]), {"stepping": stepping, "endpoint": endpoint}
    table = tcsde.moments(BOTH, CLOCK, t, 0.05, 100_000, observables={"square": "x^2"}, **options).table
    exact = {"x_mean": CLOCK.laplace(t), "square": CLOCK.laplace(t, 1.25), "area_mean": 1 - CLOCK.laplace(t)}
    for name, wanted in exact.items():
        se = np.hypot(table[f"{name}_se"], table[f"{name}_bias_se"])
        assert_within(table[name] - table[f"{name}_bias"], wanted, se)
    assert (abs(table.x_mean - exact["x_mean"]) > 4 * table.x_mean_se).all()


@pytest.mark.parametrize(("stepping", "order"), [("operational", 0.5), ("physical", 0.4)])
@pytest.mark.parametrize("endpoint", ["grid", "exact"])
def test_every_level_of_a_convergence_study_sees_the_same_jumps(stepping, order, endpoint):
    options = {"stepping": stepping, "endpoint": endpoint, "paths": 1000, "observables": {"A": "area"}}
    found = tcsde.convergence(BOTH, CLOCK, steps=[2**-5, 2**-7], reference_step=2**-12, **options)
    assert order - 0.05 < found.order_l2 < 1
    assert found.summary["scheme_order"] is None
    assert_within(found.summary["A_reference"], 1 - CLOCK.laplace(1), found.summary["A_reference_se"])


@pytest.mark.parametrize(
    ("drift", "stepping"), [(2, "operational"), ("2 + 0*t", "operational"), (2, "physical")]
)
def test_stops_inside_a_step_see_one_path_of_a_noise_without_a_bridge(drift, stepping):
    sde = SDE(
        drift, 0, 0, physical_drift="0*x" if drift != 2 else None, more_terms=[Term("N", 1, Poisson(2.0))]
    )
    found = tcsde.solve(sde, CLOCK, np.linspace(0.1, 2, 20), 0.5, 20_000, endpoint="exact", stepping=stepping)
    counts = found.x[..., 0]
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert (np.diff(counts.round()) >= 0).all()
    for k in (0, 1, 3):
        assert_mean((counts.round() == k) - stats.poisson.pmf(k, 2 * found.s), 0)


def test_they_give_the_same_bytes_in_any_shards():
    study = Moments(equation=BOTH, clock=CLOCK, times=[0.5, 1], step=0.05, paths=700, endpoint="exact")
    assert_same_results(in_shards(study, [3, 400]), study.run())


def test_what_a_noise_cannot_do_is_refused_by_name():
    terms = [Term("jumps", "x", Poisson(1.0))]
    for key, given in (("absorbing", {"x": [0, None]}), ("calculus", "stratonovich")):
        with pytest.raises(InputError, match=f"{key}: cannot be used with a compensated Poisson process"):
            SDE("-x", 1, 1, more_terms=terms, **{key: given})
    with pytest.raises(InputError, match="scheme: cannot be used with a compensated Poisson process"):
        tcsde.solve(SDE("-x", "x", 1, more_terms=terms), CLOCK, 1, 0.1, scheme="semi-implicit-milstein")
    assert "know of no further terms" in tcsde.check(BOTH).obstacle


def test_a_study_of_ones_own_runs_them_in_any_shards():
    study = Median(equation=BOTH, clock=CLOCK, times=[1, 0.5], step=0.05, paths=301)
    wanted = np.median(tcsde.solve(BOTH, CLOCK, [1, 0.5], 0.05, 301).x[..., 0], axis=0)
    np.testing.assert_array_equal(study.run().table["median"], wanted)
    assert_same_results(in_shards(study, [7, 200]), study.run())


def _bare(settings: NoSettings, walk: Walk, at: Place, dB, step: int, lanes: int) -> int:
    return 0


def _silent(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    pass


@pytest.mark.parametrize(
    ("kernel", "message"), [(_bare, "_bare has no type for dB"), (_silent, "returns nothing")]
)
def test_a_slip_in_a_hook_is_named(kernel, message, monkeypatch):
    monkeypatch.setattr(Area, "kernels", lambda self, run: Kernels(after_step=kernel))
    with pytest.raises(InputError, match=message):
        tcsde.solve(BOTH, CLOCK, 1, 0.1)


def test_an_unmarked_noise_is_named(monkeypatch):
    monkeypatch.setattr(Poisson, "sampling", lambda self: Sampling(_bare))
    with pytest.raises(InputError, match=r"cannot call _bare\. Mark it with @inline"):
        tcsde.solve(BOTH, CLOCK, 1, 0.1)


def test_the_generated_code_can_be_read():
    assert "jacobian[0, 0] = (-1.0)" in listing(BOTH)
