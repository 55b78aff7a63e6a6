from concurrent.futures import ThreadPoolExecutor

from support import python

from tcsde.formulas.functions import FUNCTIONS

CLOCK = "import sys, tcsde; print(tcsde.Stable(0.9).sample_D(1, step=0.1), 'numba' in sys.modules)"


def two_at_once(cache):
    with ThreadPoolExecutor(2) as pool:
        return sorted(pool.map(lambda _: python("-c", CLOCK, TCSDE_CACHE=str(cache)).split(), range(2)))


def test_two_runs_share_a_cold_and_then_a_damaged_cache(tmp_path):
    cold = two_at_once(tmp_path)
    files = sorted(tmp_path.glob("*.kernel"))
    assert len(files) == 2
    files[0].write_bytes(files[0].read_bytes()[:-100])
    files[1].write_bytes(files[1].read_bytes()[:200] + bytes(50) + files[1].read_bytes()[250:])
    damaged = two_at_once(tmp_path)
    mended = two_at_once(tmp_path)
    assert len({value for value, _ in cold + damaged + mended}) == 1
    assert "True" in [compiled for _, compiled in damaged]
    assert [compiled for _, compiled in mended] == ["False", "False"]


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert (
        python("-c", CLOCK, TCSDE_CACHE=str(tmp_path / "file" / "cache")).split()[0]
        == python("-c", CLOCK).split()[0]
    )


def test_a_warm_solve_with_any_function_and_new_parameters_loads_no_heavy_library():
    calls = [f"{name}(x/9, a)" if name in ("min", "max") else f"{name}(2/3 + x/99)" for name in FUNCTIONS]
    code = f"""
import sys, tcsde
sde = tcsde.SDE({" + ".join(calls)!r} + " + a*x^2", 0, 0.1, parameters={{"a": float(sys.argv[1])}})
print(tcsde.solve(sde, tcsde.Identity(), 0.01, 0.01).x.item())
print([name for name in ("numba", "sympy", "matplotlib", "snakemake", "pandas") if name in sys.modules])
"""
    first, second = python("-c", code, 1).splitlines(), python("-c", code, -1).splitlines()
    assert second[1] == "[]"
    assert float(second[0]) < float(first[0])
