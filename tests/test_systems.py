"""Systems in packs: the sparse elimination against a dense one, and whole steps against plain NumPy."""

from itertools import product

import numpy as np
import plain_drivers as plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tcsde
from tcsde import SDE, Identity, solve
from tcsde.native import kernels
from tcsde.native.language import Doubles, unrolled
from tcsde.native.packs import PACK
from tcsde.solver.inspection import brownian_increments
from tcsde.solver.step.packed import sparse


class Lanes(np.ndarray):
    """Stands in for a pack, so that many patterns can be tried without compiling each."""

    def instruction(self, name, a, b, c):
        return (a * b + c if name == "fma" else np.where(a, b, c)).view(Lanes)


def eliminate(pattern, d, value):
    system = sparse.Elimination(pattern, sparse.plan(d, pattern).order, value)
    return [value for _, value in sorted(system.solution(), key=lambda pair: pair[0])], system.least


def random_systems(seed, d, density, lanes):
    """A pattern, and matrices (d, d + 1, lanes) with definite symmetric parts, and the right side last."""
    random = np.random.default_rng(seed)
    present = (random.random((d, d)) < density) | np.eye(d, dtype=bool)
    a = random.normal(size=(lanes, d, d)) * present
    lowest = np.linalg.eigvalsh(a + a.mT)[:, :1, None] / 2
    a += (10 ** random.uniform(-2, 1, (lanes, 1, 1)) - lowest) * np.eye(d)
    return [*map(tuple, np.argwhere(present).tolist())], np.dstack(
        [a, random.normal(size=(lanes, d, 1))]
    ).transpose(1, 2, 0)


def dense_solution(a):
    return np.linalg.solve(a[:, :-1].transpose(2, 0, 1), a[:, -1].T[..., None])[..., 0].T


PATTERNS = {"seed": st.integers(0, 10**6), "d": st.integers(1, 24), "density": st.floats(0, 1)}


@given(**PATTERNS, decades=st.sampled_from([0, 60]))
def test_the_sparse_solve_equals_a_dense_one_in_any_units(seed, d, density, decades):
    pattern, a = random_systems(seed, d, density, 8)
    rows, columns = 10.0 ** np.random.default_rng(seed).uniform(-decades, decades, (2, d, 8))
    scaled = (a * rows[:, None] * np.vstack([columns, np.ones(8)])).view(Lanes)
    solution, least = eliminate(pattern, d, lambda i, k: scaled[i, k])
    wanted = dense_solution(a)
    assert (np.abs(solution * columns - wanted) <= 1e-10 * np.abs(wanted).max(axis=0)).all()
    assert (least > 0).all()


@given(**PATTERNS)
def test_a_singular_or_folded_matrix_shows_in_its_least_pivot(seed, d, density):
    pattern, a = random_systems(seed, d, density, 2)
    i = seed % d
    a[i, i] -= [1, 1.5] / np.linalg.inv(a[:, :-1].transpose(2, 0, 1))[
        :, i, i
    ]  # the determinant is linear in it
    with np.errstate(all="ignore"):
        singular, folded = eliminate(pattern, d, lambda i, k: a.view(Lanes)[i, k])[1]
    assert singular < 1e-6
    assert folded < 0


def test_so_it_does_as_machine_code():
    d, (pattern, a) = 9, random_systems(1, 9, 0.3, PACK)

    @unrolled
    def in_place(matrix):
        solution, _ = eliminate(pattern, d, lambda i, k: matrix[(i * (d + 1) + k % (d + 1)) * PACK])
        for i, value in enumerate(solution):
            matrix[i * PACK] = value

    def run(matrix: Doubles) -> int:
        return in_place(matrix)

    found = a.copy()
    kernels.uncached(run)(found)
    np.testing.assert_allclose(found[0, :d], dense_solution(a), rtol=1e-10)


@pytest.mark.parametrize(
    "links",
    [
        lambda d: [(i, i + 1) for i in range(d - 1)],
        lambda d: [(i, (i + 1) % d) for i in range(d)],
        lambda d: [(0, i) for i in range(d)],
    ],
    ids=["chain", "ring", "star"],
)
def test_the_work_grows_linearly(links):
    short, long = (sparse.plan(d, [*links(d), *((k, i) for i, k in links(d))]).work for d in (16, 64))
    assert long < 4.5 * short


def coupled(coupling, **more):
    """dx = (x - x^3 + coupling x) dE + dB, as formulas and for NumPy."""
    d = len(coupling)
    terms = ["".join(f" + {a}*x{k + 1}" for k, a in enumerate(row) if a) for row in coupling]
    sde = SDE([f"x{i + 1} - x{i + 1}^3{terms[i]}" for i in range(d)], 1, np.linspace(-1, 2, d), **more)
    return sde, plain.Model(
        lambda t, s, x: 0 * x, lambda t, s, x: x - x**3 + coupling @ x, lambda t, s, x: np.eye(d), sde.x0
    )


def laplacian(links, d):
    matrix = np.zeros((d, d))
    for i, k in links:
        matrix[[i, k, i, k], [k, i, i, k]] += [1, 1, -1, -1]
    return matrix


ROOT = np.random.default_rng(1).integers(-3, 4, (19, 19))
COUPLINGS = {
    "a stiff ring": 100 * laplacian([(i, (i + 1) % 9) for i in range(9)], 9),
    "a lattice": 3
    * laplacian(
        [(i, k) for i, k in product(range(12), repeat=2) if k - i == 4 or (k - i == 1 and k % 4)], 12
    ),
    "dense, and turning fast": 50 * (ROOT - ROOT.T)[:7, :7] - (ROOT @ ROOT.T)[:7, :7],
    "dense, in blocks": 5 * (ROOT - ROOT.T) - ROOT @ ROOT.T,
}


@pytest.mark.parametrize("coupling", COUPLINGS.values(), ids=COUPLINGS)
@pytest.mark.parametrize("h", [1e-7, 1e-3, 0.5])
def test_systems_equal_numpy(coupling, h):
    sde, model = coupled(coupling)
    found, dB = solve(sde, Identity(), 3 * h, h, 11).x, brownian_increments(range(11), 3, h, 1, sde.dim)
    for path in (0, 10):
        points = plain.operational_points(h * np.arange(1, 5), np.vstack([dB[path], dB[0, 0]]), h, 9, 3 * h)
        wanted = plain.solution(model, "semi-implicit-euler", h, points, flows=False)(3 * h)
        np.testing.assert_allclose(found[path, 0], wanted, rtol=1e-11, atol=1e-12)


@settings(max_examples=25)
@given(size=st.floats(-3, 6), h=st.floats(1e-4, 0.99), count=st.integers(1, 9))
def test_a_path_of_a_system_is_solved_from_afar_whatever_its_neighbours(size, h, count):
    coupling = COUPLINGS["a stiff ring"]
    starts = np.random.default_rng(1).normal(size=(20, 9)) * np.where(np.arange(20) % 3, 1, 10**size)[:, None]
    x, few = (solve(coupled(coupling)[0], Identity(), h, h, x0=starts[:n]).x[:, 0] for n in (20, count))
    known = starts + brownian_increments(range(20), 1, h, 1, 9)[:, 0]
    scale = np.abs(known).max(axis=1, keepdims=True)
    np.testing.assert_allclose((x - h * (x - x**3 + x @ coupling.T)) / scale, known / scale, atol=1e-11)
    np.testing.assert_array_equal(few, x[:count])


@pytest.mark.parametrize("rate", [10, 10 - 1e-9, 15], ids=["zero", "tiny", "negative"])
def test_a_poor_pivot_goes_to_the_safeguard(rate):
    """The system is stable, though its first variable alone is not."""
    sde = SDE(["a*x1 - 40*x2", "40*x1 - 30*x2", "x1 - x3"], 0, [1, 2, 3], parameters={"a": rate})
    matrix = np.eye(3) - 0.1 * np.array([[rate, -40, 0], [40, -30, 0], [1, 0, -1]])
    np.testing.assert_allclose(
        solve(sde, Identity(), 0.1, 0.1).x.ravel(), np.linalg.solve(matrix, [1, 2, 3]), rtol=1e-13
    )


def test_a_step_that_is_too_long_for_one_mode_of_a_stiff_system_is_reported():
    """Its diagonal is harmless, and its pivots are above a half."""
    sde = SDE(["x1 + 99*(x2 - x1)", "x2 + 99*(x1 - 2*x2 + x3)", "x3 + 99*(x2 - x3)"], 0, 1)
    assert not solve(sde, Identity(), 0.4, 0.4, stepping="physical").notes
    with pytest.warns(tcsde.TcsdeWarning, match="too long for the implicit equation"):
        solve(sde, Identity(), 0.6, 0.6, stepping="physical")
