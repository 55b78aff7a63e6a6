import math

import numpy as np
import pytest
from scipy import stats
from support import assert_mean, assert_within, mittag_leffler

import tcsde
from tcsde import Bernstein, Gamma, GeometricStable, Stable, TemperedStable
from tcsde.clocks.sampling.quantiles import ACCURACY

# E[E(t)], E[E(t)^2] and E exp(-E(t)) at t = 1 and 10, from two of mpmath's inversions, which agree.
KNOWN = {
    "r**0.9": [[1.039754134, 1.192968082, 0.3760660214], [8.259060661, 75.27119732, 0.01725937951]],
    "r**0.5": [[1.128379167, 2.0, 0.4275835762], [3.568248232, 20.0, 0.1705777183]],
    "r**0.1": [[1.051137006, 2.178248842, 0.4855644643], [1.323303088, 3.452291761, 0.4282562823]],
    "(r + 1)**0.7 - 1": [[1.628964002, 3.044383411, 0.2388123764], [14.49999986, 216.071429, 1.70596589e-05]],
    "log(1 + r)": [[1.481203805, 3.170736666, 0.3289510077], [10.49999976, 120.1666668, 0.00104656911]],
    "r**0.5 * log(1 + r)**0.3": [
        [1.20055054, 1.952885125, 0.3764694607],
        [6.856300962, 58.32348296, 0.04401210541],
    ],
    "r**0.8 * log(1 + r)**-0.3": [
        [1.027523588, 1.504784667, 0.435848846],
        [3.540747874, 19.40000264, 0.1696179353],
    ],
    "log(1 + r**0.6)": [[1.580775567, 4.219760515, 0.3535106779], [4.945724824, 37.84685415, 0.1197511255]],
    "r**0.6 * (1 + r)**-0.6": [
        [1.548102792, 4.510411846, 0.3810333463],
        [4.617297894, 32.9203279, 0.1246856862],
    ],
    "0.5*r**0.4 + 0.5*r**0.8": [
        [1.138247715, 1.833136036, 0.4045807895],
        [4.11775841, 25.92775068, 0.1457506333],
    ],
    "0.3*r + r**0.5": [[0.8771261554, 1.071132764, 0.4777387455], [3.284234047, 16.21982061, 0.1749395437]],
}
NAMED = {
    "r**0.9": Stable(0.9),
    "r**0.5": Stable(0.5),
    "r**0.1": Stable(0.1),
    "(r + 1)**0.7 - 1": TemperedStable(0.7, 1),
    "log(1 + r)": Gamma(1, 1),
    "log(1 + r**0.6)": GeometricStable(0.6),
}
CASES = [(formula, Bernstein(formula)) for formula in KNOWN] + list(NAMED.items())
CASES += [(f"r**{alpha}", Stable(alpha, sampling="grid")) for alpha in (0.9, 0.5, 0.1)]
each_clock = pytest.mark.parametrize(("formula", "clock"), CASES, ids=repr)


@each_clock
def test_laplace_inversion_gives_the_known_values(formula, clock):
    found = np.array([clock.mean([1, 10]), clock.moment([1, 10], 2), clock.laplace([1, 10], 1)]).T
    np.testing.assert_allclose(found, KNOWN[formula], rtol=1e-7, atol=1e-9)


@each_clock
def test_samples_of_e_have_the_known_moments(formula, clock):
    h = 0.02
    e = clock.sample_E([1, 10], step=h, paths=10_000) + h / 2  # E_h is below E by h/2 on average
    assert_mean(np.stack([e, e**2, np.exp(-e)], axis=-1), KNOWN[formula])


@pytest.mark.parametrize("step", [3.0, 1e-2, 1e-6])
@pytest.mark.parametrize(
    "clock",
    [
        *NAMED.values(),
        TemperedStable(0.4, 50),
        Gamma(7, 0.2),
        *map(Bernstein, list(KNOWN)[5:]),
        Bernstein("0.3*r + log(1 + r)"),
    ],
    ids=repr,
)
def test_increments_have_the_laplace_transform(clock, step):
    steps = max(1, round(1e-3 / step))
    d = clock.sample_D(steps * step, step=step, paths=20_000 if steps == 1 else 5000, seed=2)
    r = np.array([0.1, 1, 30]) / max(step, 1e-3)
    wanted = np.exp(-steps * step * clock.phi(r))
    variance = np.exp(-steps * step * clock.phi(2 * r)) - wanted**2
    assert_within(np.exp(-r * d).mean(axis=0), wanted, np.sqrt(variance / len(d)), bias=1e-12)


@pytest.mark.parametrize("step", [1, 1e-3, 1e-7])
def test_the_table_of_quantiles_has_its_stated_accuracy(step):
    """For r^(1/2), P(D(step) > x) = erf(step / (2 sqrt(x)))."""
    log_sizes = Bernstein("r^0.5").increments(step).constants[2:-1]
    logits = np.linspace(-37, 37, len(log_sizes))
    inside = np.abs(logits) < 25
    true = [math.erf(step / 2 / math.exp(size / 2)) for size in log_sizes[inside]]
    np.testing.assert_allclose(true, 1 / (1 + np.exp(-logits[inside])), rtol=ACCURACY)


@pytest.mark.parametrize("sampling", ["exact", "grid"])
@pytest.mark.parametrize("alpha", [0.01, 0.3, 0.999])
def test_the_stable_clock_is_right_at_extreme_indices(alpha, sampling):
    e = Stable(alpha, sampling=sampling).sample_E([1e-3, 2], step=1e-4 if alpha > 0.5 else 1e-3, paths=4000)
    assert_mean(e, np.array([1e-3, 2]) ** alpha / math.gamma(1 + alpha), bias=1e-4 if alpha > 0.5 else 1e-3)
    assert_mean(
        np.exp(-e[:, 1]), mittag_leffler(alpha, -(2**alpha)) if alpha > 0.1 else Stable(alpha).laplace(2)
    )


@pytest.mark.parametrize(
    "clock", [Stable(0.02, sampling="grid"), Stable(0.02), GeometricStable(0.3)], ids=repr
)
def test_a_tiny_step_neither_overflows_nor_underflows(clock):
    assert_mean(clock.sample_E(1, step=1e-5, paths=120), clock.mean(1))


@pytest.mark.parametrize("alpha", [0.3, 0.9])
def test_exact_and_grid_sampling_have_one_joint_law(alpha):
    times, h = [0.5, 1, 1.05, 3], 0.002
    exact, grid = (Stable(alpha, sampling=s).sample_E(times, step=h, paths=40_000) for s in ("exact", "grid"))
    features = [
        np.hstack([np.diff(e), np.diff(e) == 0, e[:, :1] * e, e[:, 1:2] * np.diff(e)]) for e in (exact, grid)
    ]
    assert_mean(features[0] - features[1], 0)
    assert stats.ks_2samp(exact[:, 3] - exact[:, 1], grid[:, 3] - grid[:, 1]).pvalue > 1e-4


def test_lemma_2_6_holds_on_nested_grids():
    clock, fine, times = Stable(0.9, sampling="grid"), 1e-4, np.array([0.1, 0.5, 1])
    e = clock.sample_E(times, step=fine, paths=30)
    d = clock.sample_D(fine * np.arange(50_001), step=fine, paths=30)
    for ratio in (1, 10, 100):
        h = ratio * fine
        coarse = h * np.array(
            [np.searchsorted(path[::ratio], times, side="right") - 1 for path in d]
        )  # (2.6)
        assert ((e - h < coarse) & (coarse <= e + 1e-12)).all()
        solved = tcsde.solve(tcsde.SDE(0, 1, 0), clock, times, h, 30, clock_step=fine)
        np.testing.assert_allclose(solved.s, coarse, atol=1e-12)


@pytest.mark.parametrize(
    ("clock", "inverse"),
    [(Stable(0.7), lambda y: y ** (1 / 0.7)), (Gamma(1, 1), np.expm1)],
    ids=["stable", "gamma"],
)
def test_lemma_2_7_bounds_the_exponential_moment(clock, inverse):
    times, delta = np.array([1, 2, 4]), 0.5
    values = np.exp(delta * clock.sample_E(times, step=0.01, paths=20_000))
    margin = 4 * values.std(axis=0) / np.sqrt(len(values))
    assert (values.mean(axis=0) + margin < 1 + np.exp(inverse(2 * delta) * times)).all()
    assert (values.mean(axis=0) > np.exp(delta * clock.mean(times))).all()  # Jensen, from the other side


@pytest.mark.parametrize(
    ("formula", "index"),
    [
        ("r^0.9", 0.9),
        ("r^0.5*log(1+r)^0.3", 0.8),
        ("r^0.8*log(1+r)^-0.3", 0.5),
        ("log(1+r^0.6)", 0.6),
        ("r^0.6*(1+r)^-0.6", 0.6),
    ],
)
def test_lemma_3_3_has_its_limit(formula, index):
    clock, times = Bernstein(formula), np.array([1e4, 1e12, 1e40])
    gaps = np.abs(np.log(clock.laplace(times, 2.0)) / np.log(times) + index)
    assert clock.index == index
    assert (np.diff(gaps) < 0).all()
    assert gaps[-1] < 0.04


def test_a_bounded_exponent_is_simulated_and_said_to_be_so():
    clock = Bernstein("r**0.6 * (1 + r)**-0.6")
    with pytest.warns(tcsde.TcsdeWarning, match="compound Poisson"):
        s = tcsde.solve(tcsde.SDE(0, 1, 0), clock, 0, 0.001, 10_000).s
    assert_mean(s, 1, bias=0.001)  # E(0) is the wait for the first jump


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bernstein("r**1.5"), "convex"),
        (lambda: Bernstein("r**2"), "convex"),
        (lambda: Bernstein("1 + r"), r"phi\(0\) must be 0"),
        (lambda: Bernstein("-r"), "positive"),
        (lambda: Bernstein("tanh(r)"), "no Bernstein function"),
        (lambda: Bernstein("r^alpha"), "unknown name"),
        (lambda: Bernstein("1 - exp(-r)").sample_E(1, step=0.1), "cannot be tabulated"),
        (lambda: Stable(1.01), "or be 1"),
        (lambda: tcsde.GeometricStable(1), "the gamma clock"),
        (lambda: Stable(0), "between 0 and 1"),
        (lambda: TemperedStable(0.5, -1), "tempering"),
        (lambda: Gamma(1, 1, sampling="exact"), "no exact sampler"),
        (lambda: Gamma(1, 1).sample_E(1), "step: is needed"),
    ],
)
def test_a_bad_clock_is_refused_with_the_reason(make, message):
    with pytest.raises(tcsde.InputError, match=message):
        make()


@pytest.mark.parametrize(("alpha", "tempering"), [(0.7, 1), (0.05, 0.5), (0.999, 2), (0.5, 1e-8)])
def test_exact_tempered_passage_has_the_law_that_inversion_gives(alpha, tempering):
    clock, times = TemperedStable(alpha, tempering, sampling="exact"), [1e-6, 0.3, 1, 10]
    E = clock.sample_E(times, paths=20_000)
    assert_mean(E, clock.mean(times))
    assert_mean(E**2, clock.moment(times, 2))
    assert_mean(np.exp(-0.1 * E), clock.laplace(times, 0.1), bias=1e-8)  # the inversion's accuracy


def test_exact_tempered_passage_has_the_reference_values():
    E = TemperedStable(0.7, 1, sampling="exact").sample_E([1, 10], paths=200_000)
    assert_mean(E, [1.628964002, 14.49999986])
    assert_mean(E**2, [3.044383411, 216.071429])
    assert_mean(np.exp(-E), [0.2388123764, 1.70596589e-5])


def test_exact_tempered_passage_agrees_with_the_grid_at_several_times_together():
    def features(E):
        gains = np.diff(E, axis=1, prepend=0)
        products = (gains[:, :, None] * gains[:, None]).reshape(len(E), -1)
        return np.hstack([products, gains < 0.05, (gains[:, 1:] < 0.05) & (gains[:, :-1] < 0.05)])

    times, count = [0.2, 0.25, 0.7, 1.5], 15_000
    exact = TemperedStable(0.6, 2, sampling="exact").sample_E(times, paths=count)
    grid = TemperedStable(0.6, 2).sample_E(times, step=1e-3, paths=count, seed=2) + 5e-4
    assert_mean(features(exact) - features(grid), 0)


@pytest.mark.parametrize("clock", [Stable(0.6), TemperedStable(0.6, 3, sampling="exact")], ids=repr)
@pytest.mark.parametrize("times", [[0.7], [0, 0.1, 0.1001, 2], np.arange(300) / 100], ids=len)
def test_an_exact_path_does_not_depend_on_those_drawn_beside_it(clock, times):
    many = clock.sample_E(times, paths=300, threads=1)
    np.testing.assert_array_equal(clock.sample_E(times, paths=300, threads=7), many)
    np.testing.assert_array_equal(clock.sample_E(times), many[:1])
    np.testing.assert_array_equal(clock.sample_E(times[:1], paths=300), many[:, :1])


@pytest.mark.parametrize("stepping", ["operational", "physical"])
def test_a_solve_on_the_exact_tempered_clock_ends_on_it_at_any_step(stepping):
    clock = TemperedStable(0.7, 1, sampling="exact")
    found = tcsde.solve(
        tcsde.SDE(0, 1, 0), clock, [0.3, 1], 0.4, 100_000, stepping=stepping, endpoint="exact"
    )
    assert_mean(found.s, clock.mean([0.3, 1]))
    assert_mean(found.x[..., 0] ** 2, clock.mean([0.3, 1]))


def test_the_tempered_clock_is_exact_only_on_request_and_within_a_limit():
    assert not TemperedStable(0.7, 1).is_exact
    assert TemperedStable(1, 1, sampling="exact").sample_E(2.5) == 2.5
    with pytest.raises(tcsde.InputError, match="steps of one path"):
        TemperedStable(0.7, 1, sampling="exact").sample_E(1e12)


def test_an_exponent_may_have_a_removable_singularity():
    """The distributed order. Its means are from mpmath's inversion of 1 / (r phi)."""
    clock = tcsde.Bernstein("(r - 1)/log(r)")
    np.testing.assert_allclose(clock.mean([1, 1e6]), [1.173563, 14.392727], rtol=1e-6)
    assert_mean(clock.sample_E([1, 1e6], step=0.01, paths=4000), [1.173563, 14.392727], bias=0.01)
    near = 1 + np.array([0, 2e-16, -1e-12, 1e-8])
    for formula in ("(r^0.8 - r^0.3)/log(r)", "(r^0.8 - r^0.3)*log(r)^-1"):
        np.testing.assert_allclose(tcsde.Bernstein(formula).phi(near), 0.5 + 0.275 * (near - 1), rtol=1e-12)


def test_times_beyond_a_tabulated_clocks_range_are_noted_or_refused():
    clock, motion = tcsde.Bernstein("0.01*log(1 + r)"), tcsde.SDE(0, 1, 0)
    with pytest.warns(tcsde.TcsdeWarning, match="jumps below 1e-60 as 0.* at t = 1e-70"):
        clock.sample_E(1e-70, step=0.01)
    with pytest.warns(tcsde.TcsdeWarning, match="jumps below 1e-60 as 0.* at t = 1e-70"):
        tcsde.solve(motion, clock, [1e-70, 1], 0.01)
    with pytest.raises(tcsde.InputError, match=r"no jump above 1e\+60"):
        tcsde.solve(motion, tcsde.Bernstein("r^0.01"), 1e70, 0.01)


def test_a_mean_is_right_at_any_small_time():
    assert tcsde.Stable(0.5).mean(1e-240) * 1e120 == pytest.approx(2 / np.sqrt(np.pi))
