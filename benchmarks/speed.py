"""`make bench`: measure tcsde beside its peers, and write the tables and figures of the documentation."""

from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from benchmarks import kernels, precision
from benchmarks.pages import DOCS, fill, machine, ratio, table
from tcsde.plots.style import GUIDE, RC, colour, marker

Rows = list[dict[str, Any]]


class Field(NamedTuple):
    """The contenders for one work."""

    ours: dict[str, Any]
    floor: dict[str, Any] | None
    peers: Rows

    @classmethod
    def of(cls, rows: Rows) -> "Field":
        floor = next((row for row in rows if row["name"] == kernels.FLOOR), None)
        return cls(rows[0], floor, [row for row in rows if row["is_peer"]])


def _ratio(peer: dict[str, Any], ours: dict[str, Any], trial: str) -> str:
    return ratio(peer[trial] / ours[trial]) if trial in peer else ""


def _tables(fields: list[Field]) -> list[str]:
    ratios, own = [], []
    for ours, floor, peers in fields:
        for peer in peers:
            ratios.append(
                [
                    peer["work"],
                    peer["name"],
                    f"{peer['one']:.1f}",
                    f"{peer['compile']:.1f}",
                    f"**{_ratio(peer, ours, 'one')}**",
                    _ratio(peer, ours, "all"),
                    _ratio(peer, ours, "coarse"),
                ]
            )
        own.append(
            [
                ours["work"],
                f"{ours['one']:.2f}",
                "" if floor is None else f"{floor['one']:.2f}",
                "" if floor is None else _ratio(ours, floor, "one"),
                f"{ours['one'] / ours['all']:.2f}",
            ]
        )
    return [
        "How many times as fast tcsde is:",
        table(
            [
                "work",
                "peer",
                "its ns",
                "its compilation, s",
                "one core",
                "all cores",
                "h = 1e-3",
            ],
            ratios,
        ),
        "tcsde itself:",
        table(
            [
                "work",
                "ns",
                "floor, ns",
                "times the floor",
                "gain from all cores",
            ],
            own,
        ),
    ]


def _speed_figure(fields: list[Field]) -> None:
    figure = Figure((6, 7), layout="constrained")
    heights = [1 + (field.floor is not None) + len(field.peers) for field in fields]
    axes = figure.subplots(len(fields), sharex=True, height_ratios=heights)
    for ax, (ours, floor, peers) in zip(axes, fields, strict=True):
        rows = [ours, *sorted(peers, key=lambda row: row["one"])]
        colours = [colour(0), *[colour(1)] * len(peers)]
        if floor is not None:
            rows, colours = [floor, *rows], ["0.7", *colours]
        bars = ax.barh([row["name"] for row in rows], [row["one"] for row in rows], color=colours, log=True)
        ax.bar_label(bars, fmt="%.1f", padding=3, fontsize="small")
        ax.set_title(ours["work"], loc="left")
        ax.invert_yaxis()
    times = [row["one"] for ours, floor, peers in fields for row in (floor or ours, *peers)]
    label = "nanoseconds for one step or increment, on one core"
    axes[-1].set(xlabel=label, xlim=(min(times) / 2, 2 * max(times)))
    figure.savefig(DOCS / "speed.png")


def _precision_figure(curves: list[precision.Curve]) -> None:
    figure = Figure((6.8, 3.4), layout="constrained")
    ax = figure.add_subplot(xscale="log", yscale="log", xlabel="seconds for one path, on one core")
    for k, curve in enumerate(curves):
        label = f"{curve.name}, exact end"
        look: dict[str, Any] = {"color": colour(k - 1), "marker": marker(k), "markersize": 4, "linewidth": 1}
        if curve.name == precision.PAPER:
            label = curve.name
            look |= {"color": "0.5", "linestyle": ":"}
        ax.errorbar(curve.seconds, curve.errors, curve.errors_se, label=label, **look)
    ax.axhline(precision.TARGET, **GUIDE)
    ax.set(ylabel="L1 error at T = 1, ± 1 standard error", title="Example 4.1 at h = 1e-2, 1e-3 and 1e-4")
    figure.legend(fontsize="small", frameon=False, loc="outside right center")
    figure.savefig(DOCS / "work-precision.png")


def main() -> None:
    fields = []
    for work in kernels.FIELDS:
        print(f"Measuring: {work}", flush=True)
        fields.append(Field.of(kernels.measure(work)))
    print("Measuring: error against time", flush=True)
    curves = precision.measure()
    paper, best = (next(c for c in curves if c.name == name) for name in (precision.PAPER, precision.BEST))
    gain = (
        f"To an L1 error of 1e-3 on Example 4.1, the paper's method needs h = {paper.step_to_target:.1e} and "
        f"{paper.seconds_to_target * 1e6:.0f} µs for a path. `{best.name}` with `endpoint: exact` and exact "
        f"sampling needs h = {best.step_to_target:.1e} and {best.seconds_to_target * 1e6:.1f} µs: it is "
        f"**{paper.seconds_to_target / best.seconds_to_target:.0f}** times as fast."
    )
    with matplotlib.rc_context(RC):
        _speed_figure(fields)
        _precision_figure(curves)
    fill("speed", [machine(), *_tables(fields), gain])


if __name__ == "__main__":
    main()
