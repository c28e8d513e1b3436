"""What all plots share: their axes, their legend, and labels that show a user's name as it is."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from soroush_sched.errors import InputError

SIZE = (7.0, 4.0)  # inches
LONGEST_NAME = 56
_LEGEND_CHARACTERS = 100  # that fit across a figure
_HANDLE_CHARACTERS = 8


class NothingToPlot(InputError):
    """The results lack what this plot shows, so a report leaves it out."""


def new_axes(ax: Axes | None, x_label: str, y_label: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.grid(color="#e4e4e4", linewidth=0.8)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def add_legend(ax: Axes, handles: dict[str, Any]) -> None:
    """Above the axes, where it hides no data."""
    labels = plain_labels(handles)
    columns = max(1, min(4, _LEGEND_CHARACTERS // (max(map(_width, labels)) + _HANDLE_CHARACTERS)))
    # The text is set afterwards, because matplotlib may drop an entry that starts with an underscore.
    legend = ax.legend(
        list(handles.values()),
        ["name"] * len(labels),
        loc="lower left",
        bbox_to_anchor=(0, 1.01),
        ncols=columns,
        frameon=False,
        fontsize=9,
        handlelength=3,
        columnspacing=1.2,
        borderaxespad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def plain_labels(names: Iterable[object], longest: int = LONGEST_NAME) -> list[str]:
    """Names that become the same when they are shortened get a number."""
    labels = [plain(name, longest) for name in names]
    return [f"{label} ({at + 1})" if labels.count(label) > 1 else label for at, label in enumerate(labels)]


def plain(name: object, longest: int = LONGEST_NAME) -> str:
    """Not mathematics, not too long, and with an escape for each character that the font would draw as a box."""
    drawable = _characters(font_manager.findfont(font_manager.FontProperties()))
    text = "".join(each if each.isprintable() and ord(each) in drawable else ascii(each)[1:-1] for each in str(name))
    if _width(text) > longest:
        keep = int(len(text) * longest / _width(text)) // 2
        text = f"{text[:keep]}…{text[len(text) - keep + 1 :]}"
    return text.replace("$", r"\$")


def log_scale(ax: Axes, axis: Axis) -> None:
    """With plain numbers. Call it after drawing, since a short range needs more ticks than the powers of ten."""
    (ax.set_xscale if axis is ax.xaxis else ax.set_yscale)("log")
    low, high = axis.get_view_interval()
    if high < 6 * low:
        axis.set_major_locator(ticker.MaxNLocator(8, steps=(1, 2, 5)))
    elif high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def time_unit(seconds: float) -> tuple[str, float]:
    """The name and the seconds of the unit that suits an axis of this length."""
    return ("days", 86400.0) if seconds > 10 * 86400 else ("hours", 3600.0) if seconds > 7200 else ("minutes", 60.0)


def _width(text: str) -> int:
    """Roughly, in letters of average width."""
    return len(text) + sum(each.isupper() or each in "mw@%" for each in text) * 2 // 3


@cache
def _characters(font: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(font).get_charmap())
