import math
import os
import pty
import signal
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, solve_continuous_lyapunov
from support import assert_mean, mittag_leffler, python, untraced

import tcsde
from tcsde import SDE, Identity, Stable, solve
from tcsde.solver.inspection import brownian_increments


def test_the_drift_takes_the_new_time():
    assert solve(SDE("cos(s)", 0, 0), Identity(), 1, 0.5).x.item() == pytest.approx(0.708942, abs=5e-7)


@pytest.mark.parametrize("clock", [Identity(), Identity(sampling="grid"), tcsde.Bernstein("r")], ids=repr)
def test_no_step_is_lost_to_rounding(example1, clock):
    np.testing.assert_array_equal(
        solve(example1, clock, [0.3, 0.7, 1.0], 0.1).s[0], 0.1 * np.array([3, 7, 10])
    )
    times = np.arange(2000) / 1000
    np.testing.assert_array_equal(solve(example1, clock, times, 0.001).s[0], 0.001 * np.arange(2000))


def test_a_stiff_drift_settles_at_the_stable_root():
    assert solve(SDE("50 - 2000*x**2", 0, 0), Identity(), 1, 0.01).x.item() == pytest.approx(
        0.158114, abs=5e-7
    )


@pytest.mark.parametrize("start", [1000, -1e30])
def test_every_step_from_a_large_start_is_solved(start):
    x = solve(SDE("-x**5", 0, start), Identity(), np.arange(101) / 10, 0.1).x.ravel()
    np.testing.assert_allclose(x[1:] + 0.1 * x[1:] ** 5, x[:-1], rtol=1e-12)
    assert (np.diff(np.abs(x)) < 0).all()
    assert abs(x[-1]) < 0.5


def test_a_linear_system_has_the_mean_and_covariance_of_its_closed_form():
    a, g, h = np.array([[-1, 2], [-2, -1]]), np.array([[0.5, 0.2, 0.0], [-0.3, 0.4, 0.6]]), 1e-3
    sde = SDE(["-a + 2*b", "-2*a - b"], g.tolist(), [1, 0], variables=["a", "b"])
    x = solve(sde, Identity(), 1, h, 40_000).x[:, 0]
    stationary, flow = solve_continuous_lyapunov(a, -g @ g.T), expm(a)
    assert_mean(x, flow[:, 0], bias=h)
    centred = x - x.mean(axis=0)
    assert_mean(centred[:, :, None] * centred[:, None], stationary - flow @ stationary @ flow.T, bias=h)


@pytest.mark.parametrize(("calculus", "wanted"), [("ito", 1), ("stratonovich", mittag_leffler(0.9, 0.5))])
def test_the_calculus_decides_the_mean(calculus, wanted):
    assert_mean(solve(SDE(0, "x", 1, calculus=calculus), Stable(0.9), 1, 1e-3, 40_000).x.ravel(), wanted)


@pytest.mark.parametrize("drift", ["1/x - x", untraced(lambda s, x: 1 / x - x)], ids=["formula", "function"])
def test_a_path_never_crosses_a_pole(drift):
    x = solve(SDE(drift, 1, 0.05), Identity(), np.arange(201) * 0.05, 0.05, 500).x[..., 0]
    known = x[:, :-1] + brownian_increments(range(500), 200, 0.05, 1)[..., 0]
    np.testing.assert_allclose(x[:, 1:], (known + np.sqrt(known**2 + 0.21)) / 2.1, rtol=1e-10)
    assert (x > 0).all()


@pytest.mark.parametrize(
    ("drift", "noise", "start", "low", "high"),
    [
        (untraced(lambda s, x: 0.001 / x - 5 * x), 1, 0.1, 0, np.inf),
        ("x/(x^2 - 0.01)", 1, 0.2, 0.1, np.inf),
        ("-tan(x)", 5, 0, -np.pi / 2, np.pi / 2),
        ("1/x", 1, 0, 0, np.inf),
    ],
    ids=["weak", "pair", "periodic", "from the pole"],
)
def test_no_kind_of_pole_is_crossed(drift, noise, start, low, high):
    x = solve(SDE(drift, noise, start), Identity(), np.arange(1, 21) * 0.05, 0.05, 2000).x
    assert low < x.min() < x.max() < high


def test_single_precision_means_the_decimal_that_was_typed(example1):
    found = solve(example1, Identity(), np.float32([0.7]), np.float32(0.1))
    assert found.x == solve(example1, Identity(), 0.7, 0.1).x


def test_a_pole_holds_in_a_system_too():
    sde = SDE(["1/a - a + b", "-b"], [1, 1], [0.05, 0], variables=["a", "b"])
    assert (solve(sde, Identity(), np.arange(101) * 0.05, 0.05, 300).x[..., 0] > 0).all()


@settings(max_examples=60)
@given(
    start=st.floats(-1e6, 1e6).filter(lambda x: not 0 < abs(x) < 1e-30),
    h=st.floats(1e-4, 0.9999),
    seed=st.integers(0, 2**64 - 1),
)
def test_the_implicit_step_is_solved_up_to_h_k1_near_one(example1, start, h, seed):
    x = solve(example1, Identity(), h, h, 9, seed, x0=start).x.ravel()
    known = start * (1 + brownian_increments(range(9), 1, h, seed).ravel())
    np.testing.assert_allclose(x - h * (x - x**3), known, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize(
    ("sde", "message"),
    [
        (SDE("x^2", 0, 10), r"Path 0 .* s = 0 and state x = 10: .*no root.*smaller step"),
        (SDE(["x1^2", "0"], [0, 0], [10, 1]), "x1 = 10, x2 = 1: .*no root"),
        (SDE(-5, "sqrt(x)", 0.01), "not finite"),
        (SDE("x", 0, 1.7e308), "overflows"),
        (SDE(["30*x1", "30*x2"], [0, 0], [1, 1]), "no root"),
    ],
)
def test_a_step_that_cannot_be_solved_raises(sde, message):
    with pytest.raises(tcsde.SolverError, match=message):
        solve(sde, Identity(), 1, 0.1)


def test_python_functions_give_what_formulas_do():
    formulas = SDE(["v", "x - x^3 - v*cos(s)"], [["0"], ["0.3*x"]], [1, 0], variables=["x", "v"])
    functions = SDE(
        untraced(lambda s, x: np.array((x[1], x[0] - x[0] ** 3 - x[1] * math.cos(s)))),
        lambda s, x: np.array([[0.0], [0.3 * x[0]]]),
        [1, 0],
    )
    first, second = (solve(sde, Stable(0.8), [0.5, 2], 0.01, 20).x for sde in (formulas, functions))
    np.testing.assert_allclose(first, second, atol=1e-10)


@pytest.mark.parametrize("endpoint", ["grid", "exact"])
@pytest.mark.parametrize("clock", [Stable(0.7), Stable(0.7, sampling="grid")], ids=repr)
@pytest.mark.parametrize("step", [1e-3, 0.3])
def test_a_path_depends_on_its_seed_and_number_alone(example2, clock, step, endpoint):
    def run(paths, threads, seed=7):
        return solve(example2, clock, [0.2, 1], step, paths, seed, endpoint=endpoint, threads=threads).x

    whole = run(300, 1)
    for paths, threads in ((1, 1), (7, 2), (129, 1), (300, 3)):
        np.testing.assert_array_equal(run(paths, threads), whole[:paths])
    assert not np.array_equal(run(300, 1, seed=8), whole)


def test_times_may_be_unsorted_repeated_or_zero(example1):
    mixed, plain = (solve(example1, Stable(0.9), times, 0.01, 5) for times in ([1, 0, 0.5, 1], [0, 0.5, 1]))
    np.testing.assert_array_equal(mixed.t, [1, 0, 0.5, 1])
    np.testing.assert_array_equal(mixed.x, plain.x[:, [2, 0, 1, 2]])
    assert (mixed.x[:, 1] == 1).all()
    frame = mixed.to_frame()
    assert list(frame) == ["path", "t", "s", "x"]
    np.testing.assert_array_equal(frame[frame.path == 3].x, mixed.x[3, :, 0])


def test_each_path_may_have_its_own_start(example1):
    starts = np.linspace(-2, 2, 201)
    each = solve(example1, Stable(0.9), [0, 1], 0.01, x0=starts)
    np.testing.assert_array_equal(each.x[:, 0, 0], starts)
    assert each.x[150, 1, 0] == solve(example1, Stable(0.9), [0, 1], 0.01, 201).x[150, 1, 0]
    with pytest.raises(tcsde.InputError, match="x0: needs the shape"):
        solve(example1, Stable(0.9), 1, 0.01, 5, x0=starts)


@pytest.mark.parametrize("clock", [Identity(), Stable(0.6), tcsde.Gamma(1, 1)], ids=repr)
def test_the_exact_endpoint_keeps_the_joint_law_inside_one_step(clock):
    times = np.array([0.1, 0.25, 0.3, 0.9, 1.2])
    found = solve(SDE(0, 1, 0), clock, times, 1.0, 20_000, endpoint="exact", clock_step=1e-3)
    x = found.x[..., 0]
    assert_mean(x[:, :, None] * x[:, None], clock.mean(np.minimum.outer(times, times)), bias=1e-3)
    moving = np.diff(found.s) > 0
    assert_mean((np.diff(x)[moving] ** 2 / np.diff(found.s)[moving]) ** 2, 3)
    assert (np.diff(x)[~moving] == 0).all()


def test_solve_warns_of_divergence(example2):
    with pytest.warns(tcsde.TcsdeWarning, match=r"9\d\d of 1000 paths diverged"):
        x = solve(example2, Identity(), 5, 0.1, 1000, scheme="euler").x
    assert not np.isnan(x).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0}, "step: must be greater"),
        ({"step": 1e-15}, "TCSDE_MAX_PATH_STEPS"),
        ({"times": [-1]}, "negative"),
        ({"times": []}, "at least one"),
        ({"times": [np.nan]}, "finite"),
        ({"times": {"stop": 1, "count": 5, "spacing": "log"}}, "cannot reach 0"),
        ({"paths": 2.5}, "whole number"),
        ({"paths": 10**9}, "TCSDE_MAX_MEMORY_GB"),
        ({"seed": -1}, "seed"),
        ({"scheme": "tamed-eular"}, "Did you mean 'tamed-euler'"),
        ({"endpoint": "exakt"}, "Did you mean 'exact'"),
        ({"clock_step": 0.03}, "must divide"),
        ({"threads": 0}, "threads"),
        ({"clock": 0.9}, "must be a clock"),
    ],
)
def test_bad_arguments_are_refused(example1, options, message):
    with pytest.raises(tcsde.InputError, match=message):
        solve(**{"sde": example1, "clock": Stable(0.9), "times": 1, "step": 0.1} | options)


@pytest.mark.parametrize("sampling", ["exact", "grid"])
def test_a_long_call_shows_a_bar_on_a_terminal_and_stops_on_ctrl_c(sampling):
    code = f"""
import fcntl, struct, termios, tcsde
fcntl.ioctl(2, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
tcsde.solve(tcsde.SDE("x - x**3", "x", 1), tcsde.Stable(0.9, sampling="{sampling}"), 1, 1e-9, 10_000)
"""
    terminal, child_end = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", code], stderr=child_end) as child:
        os.close(child_end)
        try:
            shown = b""
            while b"%|" not in shown:
                shown += os.read(terminal, 1000)
            child.send_signal(signal.SIGINT)
            assert child.wait(timeout=60) == -signal.SIGINT  # left alone, it would take hours
        finally:
            child.kill()
            os.close(terminal)


def test_ctrl_c_at_any_moment_of_the_wait_leaves_no_thread_stuck():
    code = """
import faulthandler, signal, threading, time
from tcsde.native import batches
batches._LOOK = 1e-5  # so that the signal seldom finds us asleep
signal.signal(signal.SIGALRM, signal.default_int_handler)
faulthandler.dump_traceback_later(60, exit=True)

class Bar(batches._Bar):
    def show(self, done):
        if is_first.acquire(blocking=False):
            signal.setitimer(signal.ITIMER_REAL, 1e-3)

def task(batch, control):
    while not control[0]:
        time.sleep(5e-4)

batches._Bar = Bar
for _ in range(200):
    is_first = threading.Lock()
    try:
        list(batches.in_batches(task, range(2), 2, 1, 1))
    except KeyboardInterrupt:
        print("stopped")
"""
    assert python("-c", code).split() == ["stopped"] * 200


@pytest.mark.parametrize("notebook", [True, False])
def test_a_bar_shows_in_a_notebook_and_not_in_a_log(example1, monkeypatch, capsys, notebook):
    monkeypatch.setattr("tcsde.native.batches._BAR_DELAY", -1)
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    solve(example1, Identity(), 1, 0.1)
    assert ("%|" in capsys.readouterr().err) == notebook


@pytest.mark.parametrize(
    ("sde", "scheme"),
    [
        (SDE("x - x^3 + 0.1/x + floor(4*s)", "x", 1, absorbing={"x": [None, 2]}), "semi-implicit-euler"),
        (SDE(["x2 - x1^3", "x3*cos(s)", "-9*x1 - x3^3"], [1, "x1", 2], 1), "theta"),
    ],
    ids=["with a pole and a wall", "a system"],
)
def test_partial_steps_do_not_depend_on_the_other_paths(sde, scheme):
    def run(paths):
        return solve(
            sde, Stable(0.8), [0.5, 0.6, 1], 0.25, paths, scheme=scheme, endpoint="exact", threads=1
        ).x

    np.testing.assert_array_equal(run(4000)[:1000], run(1000))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_root_near_the_largest_number_is_found(dim):
    start = np.array([1.7e308, 1, 1][:dim])
    sde = SDE([f"-x{i + 1}" for i in range(dim)], [0] * dim, start, variables=["x1", "x2", "x3"][:dim])
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        np.testing.assert_allclose(solve(sde, Identity(), 1, 0.5).x[0, 0], start / 1.5**2, rtol=1e-13)
