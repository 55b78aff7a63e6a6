"""Strong and weak errors against the step, and against the work."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tcsde.messages.notation import are_powers_of_two
from tcsde.plots import theory
from tcsde.plots.doubts import Marks, fitted
from tcsde.plots.legends import legend
from tcsde.plots.style import GUIDE, PLAIN, WITH_BARS, Entry, Panel, Series, colour, marker, ticks_at
from tcsde.plots.sweeps import overview
from tcsde.statistics.convergence.errors import CLEAR
from tcsde.statistics.convergence.norms import ALWAYS, Norm, norms_in

Table = Mapping[str, Any]

_GUIDES = ("-", "-.")
_RAISED = str.maketrans("0123456789.", "⁰¹²³⁴⁵⁶⁷⁸⁹·")


def _label(norm: Norm) -> str:
    return "RMS" if norm.p == 2 else "L" + f"{norm.p:g}".translate(_RAISED)


def _drawable(table: Table) -> Any:
    return np.isfinite(table["l2"]) & (table["l1"] > table["rounding"])


def _in_order(series: Series) -> Table:
    order = np.argsort(series.tables["errors"]["step"])
    table = {name: column[order] for name, column in series.tables["errors"].items()}
    return table | {"rounding": series.summary.get("rounding", 0.0)}


def _strong(
    norm: Norm, across: str, ax: Axes, series: Series, marks: Marks, look: dict[str, Any]
) -> tuple[Line2D, str]:
    table = _in_order(series)
    names = ("step", across, norm.column, f"{norm.column}_se")
    step, x, error, se = (table[name][_drawable(table)] for name in names)
    ax.errorbar(x, error, np.nan_to_num(se), fmt="none", color=look["color"], elinewidth=0.8, capsize=2)
    return marks.curve(x, error, marks.rows(series, norm.column, step), **look), _label(norm)


def _weak(name: str, ax: Axes, series: Series, marks: Marks, look: dict[str, Any]) -> tuple[Line2D, str]:
    """Draw the size of a weak error. One within its noise is drawn as a bound, with an arrow below it."""
    table = _in_order(series)
    step, error, se = table["step"], table[f"{name}_error"], np.nan_to_num(table[f"{name}_error_se"])
    clear = np.abs(error) > CLEAR * se
    size, bound = np.where(clear, np.abs(error), np.nan), np.abs(error) + CLEAR * se
    bars = {"fmt": "none", "color": look["color"], "elinewidth": 0.8, "capsize": 2}
    ax.errorbar(step, size, se, **bars)
    noisy = ~clear & (bound > 0)
    ax.errorbar(step[noisy], bound[noisy], 0.3 * bound[noisy], uplims=True, **bars)
    doubted = np.full(len(step), False)
    doubted[clear] = marks.rows(series, f"{name}_error", step[clear])
    words = [f"weak, {name}", *_signs(error[clear])]
    if noisy.any():
        words.append("↓ in noise")
    return marks.curve(step, size, doubted, **look), ", ".join(words)


def _signs(errors: Any) -> list[str]:
    if (errors > 0).any() and (errors < 0).any():
        return ["both signs"]
    return ["negative"] if (errors < 0).any() else []


def _undrawn(series: Series) -> list[tuple[float, int]]:
    """List each step that has no point in the figure, with the number of its paths that diverged."""
    table = _in_order(series)
    missing = ~_drawable(table)
    return list(zip(table["step"][missing], table["diverged"][missing], strict=True))


def _guides(ax: Axes, series: Sequence[Series], norm: str) -> list[Entry]:
    """Draw a line of each declared order's slope below its errors, and return the legend's entries."""
    lines = {}
    slopes = sorted({one.summary["scheme_order"] for one in series} - {None})
    are_many = len(slopes) > len(_GUIDES)
    for slope, style in zip(slopes, cycle(_GUIDES)):
        chosen = [one for one in series if one.summary["scheme_order"] == slope]
        tables = list(map(_in_order, chosen))
        step, error = (
            np.concatenate([table[k][_drawable(table)] for table in tables]) for k in ("step", norm)
        )
        if len(step) > 1:
            ends = np.array([step.min(), step.max()])
            look = {"color": chosen[0].colour, "linewidth": 0.5} if are_many else {"linestyle": style}
            height = (0.9 if are_many else 0.6) * (error / step**slope).min()
            (lines[slope],) = ax.plot(ends, height * ends**slope, **GUIDE | look)
    if are_many and lines:
        return [(Line2D([], [], **GUIDE), f"slopes {min(lines):g} to {max(lines):g}")]
    return [(line, "slope 1/2" if slope == 0.5 else f"slope {slope:g}") for slope, line in lines.items()]


def _label_axes(
    ax: Axes, series: Sequence[Series], norms: Sequence[Norm], weak: Sequence[str], across: str
) -> None:
    steppings = {one.summary.get("stepping") for one in series}
    kind, *others = {one.summary.get("error", "final") for one in series}
    kind = "strong" if others or kind == "final" else kind.replace("-", " ")
    if len(norms) == 1:
        kind = f"{kind} {_label(norms[0])}"
    ax.set(xscale="log", yscale="log")
    words = f"{kind}{' and weak' * bool(weak)} error" if norms else f"weak error of {weak[0]}"
    ax.set_ylabel(f"{words} {WITH_BARS}", **PLAIN)
    if across == "work":
        ax.set_xlabel("work: evaluations for each path")
        return
    ax.set_xlabel("step in $t$" if steppings == {"physical"} else "step $h$")
    steps = np.concatenate([one.tables["errors"]["step"] for one in series])
    if are_powers_of_two(steps) or steps.max() < 50 * steps.min():
        ax.set_xticks(*ticks_at(steps, 6))
        ax.tick_params(axis="x", which="minor", labelbottom=False, bottom=not are_powers_of_two(steps))


def _errors(
    norms: Sequence[Norm], across: str, weak: Sequence[str], ax: Axes, series: Sequence[Series]
) -> None:
    """Draw errors against the step or the work, with the `weak` errors of some observables.

    Curves differ in colour, or in marker if colour tells runs apart.
    """
    curves: list[tuple[Any, str, str]] = [
        (partial(_strong, one, across), one.column, one.order) for one in norms
    ]
    curves += [(partial(_weak, name), f"{name}_error", f"{name}_order") for name in weak]
    runs: list[Entry] = []
    kinds: list[Entry] = []
    theories, marks = [], Marks(ax)
    for one in series:
        for k, (draw, column, order) in enumerate(curves):
            kind = int(column == "l2") if len(curves) == 1 else k
            shape = one.marker if one.label and len(curves) == 1 else marker(kind)
            look = {"color": one.colour or colour(kind), "marker": shape}
            line, words = draw(ax, one, marks, look)
            if not one.label:
                kinds.append((line, ", ".join(filter(None, [words, fitted(one, order, "order")]))))
            elif len(curves) > 1:
                kinds.append(
                    (Line2D([], [], color="0.2", marker=marker(k), markersize=3.5, linewidth=0), words)
                )
            if k == 0 and one.entry:
                is_alone = len(one.swept) == len(curves) == 1
                kind_of_order = "order" if norms else "weak order"
                found = fitted(one, order, kind_of_order, with_error=False) if is_alone else ""
                if found or norms or len(ax.figure.axes) == 1:  # or else the panels before have named it
                    runs.append((line, ", ".join(filter(None, [one.entry, found]))))
            if across == "step":
                theories += theory.curve(ax, one, column, "step", _in_order(one)["step"], np.abs)
        for h, count in _undrawn(one) if across == "step" else ():
            edge = ax.get_xaxis_transform()
            ax.plot(h, 0.97 if count else 0.03, "x", color=one.colour or colour(0), transform=edge)
    if not (weak or any(_drawable(_in_order(one)).any() for one in series)):
        ax.set(ylim=(0.1, 1), **({} if across == "step" else {"xlim": (1, 10)}))
    guides = _guides(ax, series, norms[0].column) if across == "step" and norms else []
    _label_axes(ax, series, norms, weak, across)
    legend(ax, runs + kinds + theories + guides + marks.legend)


def remarks(series: Sequence[Series]) -> list[str]:
    lines = []
    for one in series:
        undrawn = _undrawn(one)
        if len(undrawn) == len(one.tables["errors"]["step"]) > 1 and not any(count for _, count in undrawn):
            lines.append(one.named("× no error at any step"))
        else:
            lines += [one.named(f"× {f'{n} diverged' if n else 'no error'} at h = {h:g}") for h, n in undrawn]
    return lines


def panels(series: Sequence[Series]) -> list[Panel]:
    """Return the panels. Schemes are compared in the first norm, against the step and against the work."""
    norms, weak = norms_in(series[0].summary), list(series[0].summary.get("observables", ()))
    varied = [key for key in series[0].swept if len({one.swept[key] for one in series}) > 1]
    compares = any(key.startswith("scheme") for key in varied)
    shown = norms[0] if compares else None
    orders = {norm.order: _label(norm) for norm in norms} | {"scheme_order": "declared"}
    return [
        Panel("errors", partial(_errors, norms, "step", weak), on_request=shown is not None),
        *(
            Panel(norm.column, partial(_errors, [norm], "step", ()), on_request=norm != shown)
            for norm in dict.fromkeys([*ALWAYS, *norms])
        ),
        Panel("work", partial(_errors, norms[:1], "work", ()), on_request=not compares, abscissa="work"),
        *(
            Panel(f"{name}_error", partial(_errors, (), "step", [name]), on_request=not compares)
            for name in weak
        ),
        *overview("order", series, orders),
    ]
