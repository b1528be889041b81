"""Learning curves: each group's mean over seeds, in a band."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from unicodedata import east_asian_width

import numpy as np

from esgrad.analysis.inference import interval
from esgrad.analysis.results_table import shared_label, task_title
from esgrad.analysis.runs import Group, by_task
from esgrad.analysis.settings import words
from esgrad.config.stored import short_name
from esgrad.errors import brief

AXES = {"generation": "generation", "env_steps": "environment steps", "seconds": "seconds"}

_METRICS = {"eval_return": "evaluation return", "return_mean": "training return"}
_MOST_POINTS, _MOST_LINES = 400, 6
_LOG_SCALE_RATIO = 8
"""A setting that ends so many times sooner than another would be lost on a linear axis."""
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", ":", "-.")
_PLAIN_TEXT: Any = dict.fromkeys(
    ("text.parse_math", "text.usetex", "axes.formatter.use_mathtext"), False
)


def curve(group: Group, metric: str, x: str, end: float) -> tuple[np.ndarray, np.ndarray]:
    """`(points,)` places and `(runs, points)` values, over the range that every run covers.

    A run that stopped at its target covers the range up to `end` with its last value.
    """
    series = [(*run.series(metric, x), run.reached_target) for run in group.runs]
    series = [own for own in series if own[0].size]
    if not series:
        return np.empty(0), np.empty((0, 0))
    start = max(places[0] for places, _, _ in series)
    stop = max(start, min(end if held else places[-1] for places, _, held in series))
    seen = np.unique(np.concatenate([[start, stop], *(places for places, _, _ in series)]))
    grid = seen[(start <= seen) & (seen <= stop)]
    if grid.size > _MOST_POINTS:
        grid = np.linspace(start, stop, _MOST_POINTS)
    return grid, np.array([np.interp(grid, places, values) for places, values, _ in series])


def draw(groups: Sequence[Group], metric: str, x: str, tuned: Collection[str] = ()) -> Any:
    """A Matplotlib figure, with a panel for each task. Crowded panels are split.

    `x` may name several axes, with commas, and each gets its own panels. The `tuned` keys are left
    out of the legend, so that a method has one colour in all panels.
    """
    from matplotlib.figure import Figure

    groups = [
        replace(g, label={k: v for k, v in g.label.items() if k not in tuned}) for g in groups
    ]
    tasks = by_task(groups)
    panels = [(panel, axis) for task in tasks for panel in _split(task) for axis in x.split(",")]
    rows = math.ceil(len(panels) / (3 if len(panels) < 10 else 5)) if len(panels) != 4 else 2
    columns = math.ceil(len(panels) / rows)
    size = (8, 5) if len(panels) == 1 else (4.4 * columns, 3.6 * rows + 0.3)
    figure = Figure(size, dpi=130, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharey=len(tasks) == 1).ravel()
    styles: dict[str, int] = {}
    for axes, (panel, axis) in zip(grid, panels, strict=False):
        _draw_panel(axes, panel, metric, axis, styles)
    for axes in grid[len(panels) :]:
        axes.remove()
    _add_legend(figure)
    if any(len(group.runs) > 1 for group in groups):
        note = "Lines are means over seeds, and bands are 95% bootstrap intervals."
        figure.supxlabel(note, fontsize="small", color="0.35")
    return figure


def rendered(draw: Callable[[], Any], suffix: str) -> bytes:
    """The file of the figure that `draw` makes, with all its text as it was typed."""
    from matplotlib import rc_context

    file = io.BytesIO()
    with rc_context(_PLAIN_TEXT), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # It has one for every letter.
        figure = draw()
        lacking = _add_fonts(figure)
        figure.savefig(file, format=suffix[1:].lower())
    if lacking:
        warnings.warn(
            f"Matplotlib has no font for {brief(lacking, 20)}, so the picture shows boxes there. "
            "Install one, such as Noto Sans, and delete Matplotlib's font cache.",
            stacklevel=2,
        )
    return file.getvalue()


def _add_fonts(figure: Any) -> str:
    """Fall back on whichever fonts have the figure's letters. Returns those that none has."""
    from matplotlib import font_manager, text

    texts = [each for each in figure.findobj(text.Text) if not each.get_text().isascii()]
    lacking = {ord(letter) for each in texts for letter in each.get_text() if letter.isprintable()}
    usual = font_manager.findfont(font_manager.FontProperties())
    lacking -= font_manager.get_font(usual).get_charmap().keys()
    families = text.Text().get_fontfamily()[:]
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # The last resort draws a box for every letter.
        if lacking and font.weight == 400 and not font.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):  # Its list of fonts may be out of date.
                if found := lacking & font_manager.get_font(font.fname).get_charmap().keys():
                    families.append(font.name)
                    lacking -= found
    for each in texts:
        each.set_fontfamily(families)
    return "".join(map(chr, sorted(lacking)))


def _split(groups: list[Group]) -> list[list[Group]]:
    """If there are many groups, a panel for each value of all keys but the estimator or first."""
    if len(groups) <= _MOST_LINES:
        return [groups]
    shared = shared_label(groups)
    keys = [key for group in groups for key in group.label if key not in shared]
    lines = ("algo", "estimator", "c", "alpha") if "estimator" in keys else keys[:1]
    panels: dict[str, list[Group]] = {}
    for group in groups:
        rest = {key: value for key, value in group.label.items() if key not in lines}
        panels.setdefault(words(rest), []).append(group)
    return list(panels.values()) if len(panels) < len(groups) else [groups]


def _draw_panel(
    axes: Any, groups: list[Group], metric: str, x: str, styles: dict[str, int]
) -> None:
    from matplotlib.ticker import EngFormatter, MaxNLocator

    shared = shared_label(groups)
    end = max(np.nan_to_num(run.last(x)) for group in groups for run in group.runs)
    for group in groups:
        places, values = curve(group, metric, x, end)
        if not places.size:
            continue
        name = words({key: value for key, value in group.label.items() if key not in shared})
        name = name or short_name(group.setting.get("estimator") or group.setting["algo"])
        dash, colour = divmod(styles.setdefault(name, len(styles)), len(COLOURS))
        axes.plot(
            places,
            values.mean(axis=0),
            _DASHES[dash % len(_DASHES)],
            color=COLOURS[colour],
            marker="o" if places.size == 1 else "",
            label=f"{name} ({len(values)} seed{'s' * (len(values) > 1)})",
        )
        axes.fill_between(places, *interval(values), color=COLOURS[colour], alpha=0.16, lw=0)
    engines = " and ".join(dict.fromkeys(group.setting["engine"] for group in groups))
    title = task_title(groups)
    is_wide = any(east_asian_width(letter) in "WF" for letter in title)
    axes.set_title(textwrap.fill(title, 22 if is_wide else 44), fontsize="medium")
    axes.set(xlabel=AXES[x], ylabel=f"{_METRICS.get(metric, metric)} ({engines})")
    shortest = min(max(np.nan_to_num(run.last(x)) for run in group.runs) for group in groups)
    if end > _LOG_SCALE_RATIO * shortest > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=x != "seconds"))
    if x == "env_steps":
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.tick_params(labelleft=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


def _add_legend(figure: Any) -> None:
    """One for all panels, above them, where it hides no curve. The figure grows to hold it."""
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    if not lines:
        return
    width, height = figure.get_size_inches()
    entry = 0.6 + max(map(len, lines)) / 14  # Inches, at about 14 letters to each.
    rows = math.ceil(len(lines) / max(1, width // entry))
    figure.set_size_inches(max(width, entry), height + 0.22 * rows)
    style = {"loc": "outside upper center", "fontsize": 9, "frameon": False}
    figure.legend(lines.values(), lines, ncols=math.ceil(len(lines) / rows), **style)
