"""The picture of an approximation's error."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pardyn._errors import InputError

_FORMATS = (".png", ".pdf", ".svg")
_POINTS = 8001


def _unwritable(path: Path, cause: object) -> InputError:
    return InputError(f"plot: cannot write {path} ({cause}). Name a file in a folder that exists and is writable.")


def check_plot_file(path: Path) -> None:
    """Refuse a bad name before the work is done."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"plot: {path} names no picture format. End it in one of {', '.join(_FORMATS)}.")
    try:
        if path.is_dir() or not path.parent.is_dir():
            raise _unwritable(path, "it is a folder" if path.is_dir() else "no such folder")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise _unwritable(path, "no permission")
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def plot_error(
    path: Path, error: Callable[[Any], Any], interval: tuple[float, float], bound: float, title: str, label: str
) -> None:
    """Draw `error(x)` between the lines ±bound."""
    import numpy as np
    from matplotlib.figure import Figure  # without pyplot, no window system is involved

    low, high = interval
    x = low * (high / low) ** (np.sin(np.linspace(0, np.pi / 2, _POINTS)) ** 2)  # extrema crowd at the ends
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel="x", ylabel=label, xscale="log" if high > 10 * low else "linear")
    axes.hlines([-bound, bound], low, high, colors="grey", linestyles="dashed", label=f"±{bound:.4g}")
    axes.plot(x, error(x), linewidth=1, label="error")
    axes.margins(x=0)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    try:
        figure.savefig(path, dpi=150)
    except OSError as failure:
        raise _unwritable(path, failure.strerror) from None
