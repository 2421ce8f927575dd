"""The pictures of a diagnosis and of a benchmark."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pardyn.io.storage import writing


def plot_diagnosis(path: Path, checks: Mapping[str, Any]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 8), layout="constrained")
    reversal, scaling, stability, norms = figure.subplots(2, 2).flat

    def points(name: str, x: str, y: str, **wanted: object) -> tuple[list[float], list[float]]:
        rows = [row for row in checks[name]["rows"] if row[y] and all(row[key] == wanted[key] for key in wanted)]
        return [row[x] for row in rows], [row[y] for row in rows]

    def label(axes: Any, name: str, x: str, y: str, xscale: str = "log", yscale: str = "log") -> None:
        axes.set(title=f"{name}: {checks[name]['verdict']}", xlabel=x, ylabel=y)
        if axes.dataLim.x0 <= axes.dataLim.x1 and axes.dataLim.y0 <= axes.dataLim.y1:
            axes.set(xscale=xscale, yscale=yscale)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False)

    for precision in ("mixed", "double"):
        if (line := points("reversibility", "tolerance", "links", precision=precision, own=False))[0]:
            reversal.plot(*line, "o-", label=precision)
    reversal.plot(*points("reversibility", "tolerance", "links", own=True), "k*", markersize=14, label="this run")
    label(reversal, "reversibility", "force tolerance", "rms error of a link's entry, there and back")

    steps, sizes = points("scaling", "step", "delta_h")
    scaling.plot(steps, sizes, "o", label="measured")
    order = checks["scaling"]["order"]
    scaling.plot(steps, [sizes[-1] * (step / steps[-1]) ** order for step in steps], "--", label=f"order {order}")
    label(scaling, "scaling", "outermost step δτ", "rms δH")

    stability.plot(*points("stability", "step", "liapunov"), "o-")
    stability.axvline(checks["stability"]["step"], color="black", label="this run")
    if onset := checks["stability"]["onset"]:
        stability.axvline(onset, color="C3", linestyle="--", label="first unstable step")
    label(stability, "stability", "outermost step δτ", "Liapunov exponent ν", xscale="linear", yscale="linear")

    rows = checks["norms"]["rows"]
    for number, name in enumerate(dict.fromkeys(row["force"] for row in rows)):
        own = [row for row in rows if row["force"] == name and row["l2"]]
        places = [-1 if row["pole"] is None else row["pole"] for row in own]
        norms.plot(places, [row["l2"] for row in own], "o", color=f"C{number}", label=f" {name}")
        norms.plot(places, [row["linf"] for row in own], "^", color=f"C{number}", fillstyle="none")
    poles = range(1 + max((row["pole"] for row in rows if row["pole"] is not None), default=-1))
    label(norms, "norms", "pole", "force on a link: rms (dots), largest (triangles)", xscale="linear")
    norms.set_xticks([-1, *poles], ["all", *map(str, poles)])
    with writing(path):
        figure.savefig(path, dpi=110)


def plot_scaling(path: Path, points: Sequence[Mapping[str, Any]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    efficiency, uses = figure.subplots(1, 2)
    for series in ("strong", "weak"):
        rows = [row for row in points if row["series"] == series]
        efficiency.plot([row["cores"] for row in rows], [100 * row["efficiency"] for row in rows], "o-", label=series)
    efficiency.set_xscale("log", base=2)
    efficiency.set_xticks(cores := sorted({row["cores"] for row in points}), map(str, cores))
    efficiency.set(xlabel="cores", ylabel="efficiency, %", ylim=(0, None), title="scaling")
    efficiency.legend(frameon=False)

    rows = [row for row in reversed(points) if row["series"] == "same cores"]
    names = [f"{row['cores'] // row['threads']} × {row['threads']}, {row['solver']}" for row in rows]
    uses.barh(names, [1e3 * row["seconds"] for row in rows])
    uses.set(xlabel="ms for an iteration", title="ranks × threads on all cores")
    with writing(path):
        figure.savefig(path, dpi=110)
