"""What the studies make of walls."""

import numpy as np
import pytest
from support import assert_within, experiment, ignoring_statistics, outcomes

import tcsde
from tcsde import SDE, Identity, Stable, TcsdeWarning
from tcsde.equations.checks.singular_walls import singular_walls

INTERVAL = SDE(0, 1, 0, absorbing={"x": [-1, 1]})
quietly = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")


@ignoring_statistics
def test_survival_is_the_mean_of_alive():
    observables = {"mine": "alive", "power": "alpha"}
    found = tcsde.moments(INTERVAL, Stable(0.7), [1, 10], 1e-2, 40_000, observables=observables).table
    assert_within(
        found.survival - found.survival_bias,
        [0.418493, 0.0757271],
        np.hypot(found.survival_se, found.survival_bias_se),
    )
    np.testing.assert_array_equal(found.survival, found.mine)
    np.testing.assert_allclose(found.power, 0.7)


@ignoring_statistics
def test_new_names_yield_to_the_users():
    sde = SDE(0, 1, 0, absorbing={"x": [-1, 1]}, parameters={"alive": 3, "α": 5})
    found = tcsde.moments(sde, Stable(0.7), 1, 0.1, 100, observables={"survival": "alive*alpha"}).table
    assert found.survival[0] == 15
    assert 0 < found.survival_[0] < 1


@quietly
def test_a_sample_that_died_out_is_not_taken_for_certain():
    """The mean is 1 at all times, carried by the few that survive."""
    result = tcsde.moments(SDE(0, 1, 1, absorbing={"x": [0, None]}), Identity(), 1e8, 1e7, 50)
    assert result.table.x_mean[0] == 0
    doubts = result.summary["doubts"]
    assert {doubt["quantity"] for doubt in doubts} == {"mean_square", "x_mean", "x_variance", "survival"}
    assert all("same value" in doubt["reason"] for doubt in doubts)


@pytest.mark.parametrize(
    ("drift", "diffusion", "kind", "is_doubted"),
    [
        (2.2, "2*sqrt(x)", "absorbing", True),  # a squared Bessel process, which cannot reach 0
        (1.5, "2*sqrt(x)", "absorbing", True),
        (0.5, "2*sqrt(x)", "reflecting", True),
        ("0.5/x", 1, "absorbing", True),
        (0, "2*sqrt(x)", "absorbing", False),
        (3, "2*sqrt(x)", "reflecting", False),
        ("x", "x", "absorbing", False),
        (-1, 0, "absorbing", False),
    ],
)
def test_a_singular_wall_puts_the_run_in_doubt(drift, diffusion, kind, is_doubted):
    sde = SDE(drift, diffusion, 0.5, **{kind: {"x": [0, None]}})
    assert bool(list(singular_walls(sde, sde.x0, 1, 1, 1))) == is_doubted


@quietly
def test_a_wall_that_no_path_can_reach_refutes_no_true_claim():
    (run,) = experiment(
        """study: moments, equation: {drift: 2.2, diffusion: 2*sqrt(x), x0: 0.5, absorbing: {x: [0, null]}},
        clock: identity, times: 1, step: 1e-3, expect: {quantity: survival, at: 1, value: 1}"""
    ).runs
    assert outcomes(run) == ["inconclusive"]


def test_check_says_what_walls_change():
    with pytest.warns(TcsdeWarning, match="do not cover walls") as caught:
        findings = tcsde.check(SDE("x^3", 1, 0, reflecting={"x": [-1, 1]}))
    assert len(caught) == 1
    assert findings["Assumption 2.1"].holds is None
    assert "beyond a wall" in str(findings["Assumption 2.1"])
    for ends in ([0, None], [None, 5]):
        with pytest.warns(TcsdeWarning):
            assert tcsde.check(SDE("x^3", 1, 1, reflecting={"x": ends}))["Assumption 2.1"].holds is False


@quietly
def test_decay_has_no_power_law_where_walls_hold_paths_away_from_0():
    def decay(**walls):
        return tcsde.decay(SDE("-x", "0.5*x", 1, **walls), Stable(0.6), step=0.005, paths=100, bias=False)

    spared, held = decay(reflecting={"x": [0, 2]}), decay(absorbing={"x": [None, 9]})
    assert spared.exponent == pytest.approx(-0.6, abs=1e-3)
    assert held.exponent is None
    assert any("hold paths away from 0" in note for note in held.notes)


@quietly
@pytest.mark.parametrize(
    ("kind", "declared", "wanted"), [("reflecting", 0.5, 0.5), ("absorbing", None, 0.25)]
)
def test_walls_lower_the_strong_order(kind, declared, wanted):
    sde = SDE("-x", 1, 0.3, **{kind: {"x": [0, None]}})
    found = tcsde.convergence(
        sde, Identity(), steps=[2**-5, 2**-7, 2**-9], reference_step=2**-13, paths=6000, endpoint="exact"
    )
    assert found.summary["scheme_order"] == declared
    assert found.order_l2 == pytest.approx(wanted, abs=0.1)


@quietly
@pytest.mark.parametrize("stepping", ["operational", "physical"])
@pytest.mark.slow
def test_a_dt_term_that_holds_paths_on_a_wall_has_no_false_bias(stepping):
    held, options = SDE(0, 1, 0.5, physical_drift=-1, reflecting={"x": [0, None]}), {"stepping": stepping}
    options |= {"endpoint": "exact", "observables": {"on": "x == 0", "mean": "x"}}
    coarse, fine = (
        tcsde.moments(held, Stable(0.6), 0.5, h, 10_000, **options).table for h in (2**-6, 2**-10)
    )
    weak = tcsde.convergence(
        held, Stable(0.6), horizon=0.5, steps=[2**-6], reference_step=2**-10, paths=3000, **options
    )
    for name in ("on", "mean"):
        gap, se = coarse[name] - fine[name], np.hypot(coarse[f"{name}_se"], fine[f"{name}_se"])
        assert_within(
            coarse[f"{name}_bias"] - fine[f"{name}_bias"], gap, np.hypot(se, coarse[f"{name}_bias_se"])
        )
        assert_within(weak.table[f"{name}_error"], gap, np.hypot(se, weak.table[f"{name}_error_se"]))


@quietly
def test_the_bias_of_the_grid_does_not_depend_on_the_other_times():
    found = tcsde.moments(INTERVAL, Identity(), np.linspace(0.01, 1, 100), 0.07, 25_000).table.iloc[-1]
    assert_within(
        found.survival - found.survival_bias, 0.370777, np.hypot(found.survival_se, found.survival_bias_se)
    )
