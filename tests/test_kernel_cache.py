import ast
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import python

from tcsde import SDE, Identity, SolverError, solve
from tcsde.disk import package_files
from tcsde.disk.syntax import essence, is_message
from tcsde.formulas.functions import FUNCTIONS
from tcsde.native import kernels, target

CLOCK = """
import tcsde
from tcsde.native import kernels
compiled, original = [], kernels._object_code
kernels._object_code = lambda function: compiled.append(function) or original(function)
print(tcsde.Stable(0.9).sample_D(1, step=0.1), len(compiled))
"""


def two_at_once(cache):
    """The numbers that two processes give, and how many kernels they compile between them."""
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda _: python("-c", CLOCK, TCSDE_CACHE=str(cache)).split(), range(2)))
    return {value for value, _ in runs}, sum(int(count) for _, count in runs)


@pytest.mark.slow
def test_two_runs_share_a_cold_or_damaged_cache_and_compile_each_kernel_once(tmp_path):
    values, compiled = two_at_once(tmp_path)
    first, second = tmp_path.glob("*.kernel")
    assert (len(values), compiled) == (1, 2)
    first.write_bytes(first.read_bytes()[:-100])
    second.write_bytes(second.read_bytes()[:200] + b"damage" + second.read_bytes()[206:])
    assert two_at_once(tmp_path) == (values, 2)
    assert two_at_once(tmp_path) == (values, 0)


def test_the_fallback_is_compiled_only_for_a_lane_that_needs_it():
    """A start at 1e30 is too far from its root for the step's own kernel."""
    code = """
import tcsde
from tcsde.native import kernels

kernels.Named.is_compiled = False
for start in (1, 1e30):
    x = tcsde.solve(tcsde.SDE("x - x**3", "x", start), tcsde.Identity(), 0.01, 0.01).x.item()
    print(any("fallback" in str(name) for name in kernels._loaded), x < start / 1e9)
"""
    assert python("-W", "ignore", "-c", code).split() == ["False", "False", "True", "True"]


def test_a_long_compilation_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(kernels, "_SILENT_SECONDS", 0.0)
    monkeypatch.setattr(kernels, "_has_said", said := threading.Event())
    for _ in range(2):
        with kernels._compiling():
            assert said.wait(60)
            time.sleep(0.05)
    assert capsys.readouterr().err == f"{kernels.COMPILING}\n"


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert (
        python("-c", CLOCK, TCSDE_CACHE=str(tmp_path / "file" / "cache")).split()[0]
        == python("-c", CLOCK).split()[0]
    )


@pytest.mark.parametrize("more", [0, 30], ids=["vectorised", "too long for that"])
@pytest.mark.slow
def test_a_warm_solve_with_any_function_and_new_parameters_loads_no_heavy_library(more):
    two = {"min": "x/9, a", "max": "x/9, a", "atan2": "a, 1 + x"}  # each grows with a
    calls = [f"{name}({two.get(name, '2/3 + x/99')})" for name in FUNCTIONS]
    calls += [f"(1 + x)^(1/{k + 3})" for k in range(more)]
    code = f"""
import sys, tcsde
sde = tcsde.SDE({" + ".join(calls)!r} + " + a*x^2", 0, 0.1, parameters={{"a": float(sys.argv[1])}})
print(tcsde.solve(sde, tcsde.Identity(), 0.01, 0.01).x.item())
print([name for name in ("numba", "sympy", "matplotlib", "snakemake", "pandas") if name in sys.modules])
"""
    first, second = python("-c", code, 1).splitlines(), python("-c", code, -1).splitlines()
    assert second[1] == "[]"
    assert float(second[0]) < float(first[0])


def calling(names, triple):
    """An object file whose entry calls these functions."""
    llvm = target.llvm_library()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    calls = "".join(f"call double @{name}(double 0.5)\n" for name in names)
    declared = "".join(f"declare double @{name}(double)\n" for name in names)
    module = llvm.parse_assembly(f"{declared}define i64 @tcsde_kernel() {{\n{calls}ret i64 7\n}}")
    machine = llvm.Target.from_triple(triple).create_target_machine(opt=0, codemodel="jitdefault", jit=True)
    return machine.emit_object(module)


@pytest.mark.parametrize(
    "triple", ["x86_64-linux-gnu", "aarch64-linux-gnu", "x86_64-apple-darwin", "arm64-apple-darwin"]
)
def test_the_symbols_that_code_needs_are_read_on_every_platform(triple):
    assert target.symbols_needed(calling(["erf", "_private"], triple)) == ["_private", "erf"]


def test_a_symbol_that_the_process_lacks_is_named_before_any_call():
    def entry() -> int: ...

    triple = target.processor()[0]
    assert kernels.Kernel(calling(["erf"], triple), lambda: entry)() == 7
    with pytest.raises(SolverError, match="calls no_such_function, which"):
        kernels.Kernel(calling(["erf", "no_such_function"], triple), lambda: entry)


def test_a_disabled_jit_is_named(tmp_path):
    code = """
import tcsde
for drift in ("-x", lambda s, x: -x if x > 0 else x):
    try:
        tcsde.solve(tcsde.SDE(drift, 1, 1), tcsde.Stable(0.9), 1, 0.1)
    except tcsde.InputError as error:
        print(error)
"""
    lines = python("-c", code, NUMBA_DISABLE_JIT="1", TCSDE_CACHE=str(tmp_path)).splitlines()
    assert [line.endswith("NUMBA_DISABLE_JIT forbids that. Unset it.") for line in lines] == [True, True]


def test_a_child_that_is_forked_while_another_thread_compiles_can_solve():
    code = """
import os, signal, threading, time, tcsde
from tcsde.disk import cache

def solve():
    return tcsde.solve(tcsde.SDE("x - x**3", "x", 1), tcsde.Identity(), 1, 0.1).x.item()

def slow_read(file, read=cache.read):
    is_compiling.set()
    time.sleep(0.1)
    return read(file)

is_compiling, cache.read = threading.Event(), slow_read
threading.Thread(target=solve).start()
is_compiling.wait()
if not os.fork():
    signal.alarm(120)
    print(solve(), flush=True)
    os._exit(0)
print(os.wait()[1], solve())
"""
    child, status, parent = python("-W", "ignore", "-c", code).split()
    assert (child, status) == (parent, "0")


STEP = b'''
"""A module."""
def step(x, h):
    """One step."""
    if h < 0:  # a comment
        raise ValueError(f"the step {h} is negative. Correct it.")
    return parse("x + h") * 0.5
'''


@pytest.mark.parametrize(
    ("old", "new", "changes_numbers", "changes_words"),
    [
        (b"a comment", b"another", False, False),
        (b'    """One step."""\n', b"", False, False),
        (b"(x, h)", b"(\n    x,\n    h,\n)", False, False),
        (b"the step {h} is negative", b"h = {h:g} lies below {0}", False, True),
        (b"0.5", b"0.25", True, True),
        (b"h < 0", b"h <= 0", True, True),
        (b"x + h", b"x - h", True, True),
        (b"    return", b"        return", True, True),
    ],
)
def test_only_code_changes_the_digest_of_the_numbers(old, new, changes_numbers, changes_words):
    assert STEP.count(old) == 1
    found = [essence(STEP, words) != essence(STEP.replace(old, new), words) for words in (False, True)]
    assert found == [changes_numbers, changes_words]


def test_no_string_that_is_code_passes_for_a_message():
    """Its edit would leave a stale kernel in the cache."""
    readers = {"split", "symbols", "template", "parse", "define", "compile", "einsum", "fullmatch"}
    for file in package_files.files_of("numerics"):
        for call in (node for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.Call)):
            if getattr(call.func, "attr", getattr(call.func, "id", "")) in readers:
                assert not any(map(is_message, ast.walk(call))), (file, ast.unparse(call))
    formulas = [formula for function in FUNCTIONS.values() for formula in function.derivatives]
    assert not any(is_message(ast.Constant(formula)) for formula in formulas)


def looking_up(values):
    return lambda s, x: np.interp(x, np.arange(len(values)), values) + values[min(int(s), 1)]


@pytest.mark.parametrize(
    "equation",
    [
        lambda v: SDE("-x", v, 1),
        lambda v: SDE([v, "-x2"], ["x2", f"sqrt({v})"], 1),
        lambda v: SDE(lambda s, x: v, 1, 1),
        lambda v: SDE(f"interp(x, [0, {v}], [{v}, 0])", 1, 1),
        lambda v: SDE(looking_up(np.linspace(v, -1, int(50 * v))), 1, 1),
        lambda v: SDE(x0=0, jumps={"rate": v, "size": f"normal({v + 9}, 0.3)", "compensated": True}),
    ],
)
def test_a_new_number_or_a_new_table_compiles_nothing_and_takes_effect(equation, monkeypatch):
    def solved(value):
        return solve(equation(value), Identity(), 1, 0.1, 3, scheme="euler").x.tobytes()

    first = solved(0.37)
    before = set(kernels._loaded)
    monkeypatch.setattr(kernels, "uncached", None)
    assert len({first, solved(1), solved(2.5)}) == 3
    assert set(kernels._loaded) == before


def test_a_kernel_tells_its_tables_apart():
    a, b = "interp(x, [0, 1], [1, 1])", "interp(x, [0, 1], [10, 10])"
    drifts = (f"{a} + 2*{b} + 4*{last}" for last in (a, b))
    assert [solve(SDE(f, 0, 0), Identity(), 1, 1, scheme="euler").x.item() for f in drifts] == [25, 61]


def test_a_whole_multiple_leaves_no_remainder():
    x = solve(SDE("mod(x, 49)", 0, 0), Identity(), 1, 1, scheme="euler", x0=[49, 98, 50]).x
    assert x.ravel().tolist() == [49, 98, 51]


@pytest.mark.parametrize("rate", ["interp(x, [0, 9], [a, 3])", "a*gamma(a + 1)/2"])
def test_a_jump_takes_a_table_or_a_special_function_of_parameters(rate):
    first, second = (
        solve(SDE(x0=0, jumps={"rate": one, "size": 1}, parameters={"a": 3}), Identity(), 1, 0.5, 20).x
        for one in (rate, 3 if "interp" in rate else 9)
    )
    np.testing.assert_array_equal(first, second)
