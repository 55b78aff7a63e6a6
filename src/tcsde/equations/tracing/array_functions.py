"""NumPy's and SciPy's functions that are no ufuncs, for arrays that hold Recorded numbers.

Each has the arguments of the function that it stands for, under the same names.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from tcsde.equations.tracing import lookups
from tcsde.equations.tracing.inspection import are_plain_numbers
from tcsde.equations.tracing.recording import Recorded, choice, refuse
from tcsde.formulas.functions import FUNCTIONS


def bare(value: Any) -> Any:
    """Return a value as a plain array of objects, on which NumPy does not call the tracer again."""
    return np.asarray(value, dtype=object)


def holds_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(one, Recorded) for one in bare(value).flat)
    if isinstance(value, list | tuple):
        return not are_plain_numbers(value) and any(map(holds_symbols, value))
    return isinstance(value, Recorded)


class Entries(np.ndarray):
    """This is the base of the tracer's arrays, so that a result can stay of their kind."""


def entrywise(function: Callable[..., Any], *values: Any) -> Any:
    found = np.frompyfunc(function, len(values), 1)(*map(bare, values))
    kinds = [type(one) for one in values if isinstance(one, Entries)]
    return found.view(kinds[0]) if kinds and isinstance(found, np.ndarray) else found


def _written(out: Any, value: Any) -> Any:
    if out is None:
        return value
    out[...] = value
    return out


def _where(condition: Any, x: Any = None, y: Any = None, /) -> Any:
    return np.nonzero(bare(condition).astype(bool)) if x is None else entrywise(choice, condition, x, y)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, value in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, value, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kw: Any) -> Any:
    conditions = [condlist] if np.ndim(condlist) == np.ndim(x) else list(condlist)
    values = [one(x, *args, **kw) if callable(one) else one for one in funclist]
    return _select(conditions[::-1], values[: len(conditions)][::-1], (*values, 0)[len(conditions)])


def _clip(
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    out: Any = None,
    *,
    min: Any = None,
    max: Any = None,
    **kwargs: Any,
) -> Any:
    for function, *limits in ((np.maximum, a_min, min), (np.minimum, a_max, max)):
        a = reduce(partial(function, **kwargs), [one for one in limits if one is not None], a)
    return _written(out, a)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    along = {"axis": axis, "keepdims": keepdims}
    if ord in (None, "fro") or (ord == 2 and (np.ndim(x) == 1 or isinstance(axis, int))):
        return np.sqrt(np.sum(np.square(x), **along))
    if np.ndim(x) != 1 and not isinstance(axis, int):
        refuse("takes a norm of a matrix other than Frobenius's")
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(np.abs(x), **along)
    if ord in (0, 1):
        return np.sum(np.abs(x) if ord else x != 0, **along)
    return np.sum(np.abs(x) ** ord, **along) ** (1 / ord)


def _vector_norm(x: Any, /, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    return _norm(np.ravel(x) if axis is None else x, ord, axis, keepdims)


def _solve(a: Any, b: Any) -> Any:
    if holds_symbols(a):
        refuse("solves a linear system whose matrix depends on its arguments")
    return np.linalg.inv(np.asarray(a, np.float64)) @ b


def _round(a: Any, decimals: int = 0, out: Any = None) -> Any:
    return _written(out, np.rint(a * 10.0**decimals) / 10.0**decimals)


def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(np.float64).max
    ends = _where(x > 0, largest if posinf is None else posinf, -largest if neginf is None else neginf)
    return _written(
        None if copy or not np.ndim(x) else x, _where(np.isfinite(x), x, _where(np.isnan(x), nan, ends))
    )


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    close = np.abs(a - b) <= atol + rtol * np.abs(b)
    return close | (np.isnan(a) & np.isnan(b)) if equal_nan else close


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    xp, fp = np.asarray(xp), np.asarray(fp)
    if holds_symbols([xp, fp]) and left is right is period is None:  # no table, so a sum of ramps
        ramps = (_clip((x - a) / (b - a), 0, 1) for a, b in pairwise(xp))
        return sum(((v - u) * ramp for (u, v), ramp in zip(pairwise(fp), ramps, strict=True)), fp[0])
    if period is not None:
        period, order = abs(period), np.argsort(xp % abs(period))
        x, xp, fp, left, right = x % period, (xp % period)[order], fp[order], None, None
        xp = np.concatenate([xp[-1:] - period, xp, xp[:1] + period])
        fp = np.concatenate([fp[-1:], fp, fp[:1]])
    ends = fp[0] if left is None else left, fp[-1] if right is None else right
    return entrywise(lambda u: lookups.interpolated(u, xp, fp, *ends), x)


def _searchsorted(a: Any, v: Any, side: str = "left", sorter: Any = None) -> Any:
    knots = np.asarray(a) if sorter is None else np.asarray(a)[sorter]
    return entrywise(lambda u: lookups.rank(knots, u, side), v)


def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    return _searchsorted(bins, x, "left" if right else "right")


def _take(a: Any, indices: Any, axis: Any = None, out: Any = None, mode: str = "raise") -> Any:
    a, axis = (np.ravel(a), 0) if axis is None else (a, axis % np.ndim(a))
    count = np.shape(a)[axis]
    if mode != "raise":
        indices = np.clip(indices, 0, count - 1) if mode == "clip" else np.mod(indices, count)
    return _written(out, a[(*[slice(None)] * axis, indices)])


def _gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: int = 1) -> Any:
    """It is linear in f, so NumPy's own result on the identity is its matrix."""
    if np.ndim(f) != 1 or holds_symbols(varargs):
        refuse("takes a gradient of a matrix, or on a grid that depends on its arguments")
    grids = (np.asarray(one, np.float64) for one in varargs)
    return np.gradient(np.eye(len(f)), *grids, axis=0, edge_order=edge_order) @ f  # type: ignore[call-overload]


def _allclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    return np.all(_isclose(a, b, rtol, atol, equal_nan))


def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(a != 0, axis=axis, keepdims=keepdims)


def _logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Any:
    if return_sign:
        refuse("asks logsumexp for a sign")
    largest = np.max(a, axis=axis, keepdims=True)
    found = largest + np.log(np.sum(np.exp(a - largest) * (1 if b is None else b), axis=axis, keepdims=True))
    return found if keepdims else np.squeeze(found, axis)[()]


def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(x - np.max(x, axis=axis, keepdims=True))
    return weights / np.sum(weights, axis=axis, keepdims=True)


def _normal(of_standard: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda x, loc=0, scale=1: of_standard((x - loc) / scale, scale)


_erfc = FUNCTIONS["erfc"].on_arrays
_ROOT_2, _ROOT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)

REWRITTEN: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.linalg.norm: _norm,
    np.linalg.vector_norm: _vector_norm,
    np.linalg.solve: _solve,
    np.round: _round,
    np.around: _round,
    np.real: lambda val: val,
    np.sinc: lambda x: _where(x == 0, 1, np.sin(np.pi * x) / (np.pi * x)),
    np.nan_to_num: _nan_to_num,
    np.isclose: _isclose,
    np.allclose: _allclose,
    np.count_nonzero: _count_nonzero,
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    np.digitize: _digitize,
    np.take: _take,
    np.gradient: _gradient,
}
if hasattr(np, "fix"):  # which NumPy is to remove
    REWRITTEN[np.fix] = lambda x, out=None: _written(out, np.trunc(x))
# By their names in scipy.special, and as methods of scipy.stats.norm. SciPy is imported only by its users.
OF_SPECIAL: dict[str, Callable[..., Any]] = {"logsumexp": _logsumexp, "softmax": _softmax}
OF_NORMAL = {
    "cdf": _normal(lambda z, scale: _erfc(-z / _ROOT_2) / 2),
    "sf": _normal(lambda z, scale: _erfc(z / _ROOT_2) / 2),
    "pdf": _normal(lambda z, scale: np.exp(-(z**2) / 2) / (_ROOT_2_PI * scale)),
    "logpdf": _normal(lambda z, scale: -(z**2) / 2 - np.log(_ROOT_2_PI * scale)),
}

# These only move entries, compare them, or call ufuncs. Others may treat floats apart, as nanmean does.
AS_ON_FLOATS = {
    getattr(np, name)
    for names in (
        "shape,size,ndim,copy,reshape,ravel,transpose,squeeze,broadcast_to,atleast_1d,atleast_2d,flip,roll",
        "concatenate,stack,hstack,vstack,column_stack,append,insert,delete,pad,tile,repeat,diag,diagonal",
        "zeros_like,ones_like,empty_like,sum,prod,mean,var,std,max,min,amax,amin,cumsum,cumprod,diff,trace",
        "dot,inner,outer,cross,kron,tensordot,einsum,convolve,polyval,copyto,moveaxis,expand_dims,vdot",
        "block,split,array_split,hsplit,vsplit,swapaxes,fliplr,flipud,tril,triu,fill_diagonal,diagflat",
        "broadcast_arrays,meshgrid,ediff1d,trapezoid,correlate,sort,argsort,argmax,argmin,average,ptp,all,any",
    )
    for name in names.split(",")
}
