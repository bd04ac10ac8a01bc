"""A result in one figure: a row for each effect, and under those, what they compare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dqlib.bands.band import Band, Pieces, ProbabilityBand
from dqlib.bands.quantities import Intervals
from dqlib.bands.scale import Scale
from dqlib.diagnostics import RiskSet
from dqlib.errors import InputError, check_choice
from dqlib.names import resolve
from dqlib.report import effect_plots
from dqlib.report.effect_plots import BAND_COLOR, CLEAR_BAND_COLOR, CLEAR_COLOR, Limits, view_of
from dqlib.report.events import as_drawn
from dqlib.report.fonts import find_fonts
from dqlib.report.overlap import balance_marks, draw_balance
from dqlib.report.plots import draw_band, group_keys, offsets, runs_of
from dqlib.report.running import draw_running, parts_of
from dqlib.report.style import (
    EFFECT_COLOR,
    FRAME,
    MOST_NAMES,
    SMALL,
    categories_reaching,
    group_color,
    name_categories,
    new_figure,
    plain,
    points,
    thin_long_ticks,
)
from dqlib.report.subject import Subject
from dqlib.report.tables import FEW_VALUES
from dqlib.words.phrases import brief, p_text, paragraph

#: The kinds of panel go by the members of a `Result` that they show: shares, and then quantiles.
OF_GROUPS = ("cdf", "quantile")
OF_EFFECTS = ("cdf_effects", "effects")
#: These show no quantiles, and so a figure of them alone has another title.
TITLES = {"balance": "Balance of the covariates", "events": "Event study"}
#: A discontinuity also has its shares against the running variable.
OF_CUTOFF = ("running",)
#: A fit with covariates has their balance, which is drawn only if it is asked for.
OF_COVARIATES = ("balance",)
OF_COHORTS = ("events",)
#: In inches: a panel's usual width, the least that it needs beside another, and a figure's range.
USUAL_WIDTH = 5.0
NARROWEST = 2.7
WIDTHS = (2.5, 30)
#: A page's room in inches, its rows of panels, and how far a figure is flattened to fit it.
PAGE_WIDTH, PAGE_HEIGHT = 7.5, 9.0
PAGE_ROWS = 3
FLATTEST = 0.65
#: A factor or an offset in the corner of a panel would be overlooked.
WHOLE_NUMBERS = {"axes.formatter.useoffset": False, "axes.formatter.limits": (-9, 13)}
MOST_ROWS = 6  # beyond them, pairs of panels stand side by side
#: With more levels than this, the exact sets look like a barcode, and a band is drawn as an area.
FEW_LEVELS = 5


class Panel(NamedTuple):
    kind: str
    name: str | None  # of an effect or a subgroup; None if the panel is for all


def draw_result(
    subject: Subject, *, hull: Any, panels: Any, effect: Any, titles: Any, width: Any
) -> Figure:
    """Check the options of `Result.plot`, and draw."""
    if not isinstance(hull, bool | np.bool_ | None):
        raise InputError(f"hull={hull!r} must be True, False or None.")
    if not isinstance(titles, bool | np.bool_):
        raise InputError(f"titles={titles!r} must be True or False.")
    if width is not None and not (
        isinstance(width, Real) and WIDTHS[0] <= float(width) <= WIDTHS[1]
    ):
        raise InputError(
            f"width={width!r} must be a number of inches from {WIDTHS[0]} to {WIDTHS[1]}. A "
            "journal's column is about 3.3 inches (85 mm) wide, and its page about 6.5."
        )
    effects = list(subject.contrasts)
    if effect is not None:
        effects = [resolve(effect, effects, "effect")]
    drawing = Drawing(
        subject=subject,
        kinds=None if panels is None else _check_kinds(panels, subject),
        effects=effects,
        hull=None if hull is None else bool(hull),
        titles=bool(titles),
        width=None if width is None else float(width),
    )
    return drawing.for_a_page().figure()


def _check_kinds(panels: Any, subject: Subject) -> list[str]:
    listed = panels if isinstance(panels, list | tuple) and panels else [panels]
    valid = (
        *OF_EFFECTS,
        *OF_GROUPS,
        *(OF_CUTOFF if subject.record.diagnostics.running_plots else ()),
        *(OF_COVARIATES if subject.record.diagnostics.balances else ()),
        *(OF_COHORTS if subject.record.diagnostics.beside("event") else ()),
    )
    kinds = [check_choice("panels", each, valid) for each in listed]
    if not subject.contrasts and set(kinds) & set(OF_EFFECTS):
        raise InputError("This result has no effects. Its panels are 'quantile' and 'cdf'.")
    return list(dict.fromkeys(kinds))


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawing:
    """One figure, with the options that `Result.plot` explains."""

    subject: Subject
    kinds: Sequence[str] | None
    effects: Sequence[str]
    hull: bool | None
    titles: bool
    width: float | None

    def for_a_page(self) -> "Drawing":
        """Where the usual panels would overrun a page: the effects' two each, or else one."""
        if self.kinds is not None or not self.effects or not self._is_for_print:
            return self
        kinds = [kind for kind in self._usual_kinds if kind in OF_EFFECTS]
        choices = [self, replace(self, kinds=kinds), replace(self, kinds=kinds[:1])]
        return next((each for each in choices if each.grid[1] <= PAGE_ROWS), choices[-1])

    def figure(self) -> Figure:
        across, down = self.grid
        figure = new_figure(across * self._panel_width, 1)
        with plt.rc_context(FRAME | WHOLE_NUMBERS | {"font.size": self._type_size}):
            grid = figure.add_gridspec(down, across, hspace=0.08, wspace=0.04)
            axes = {}
            for panel in self._axes_order:
                if panel in self._shown:
                    place = self._shown.index(panel)
                    fills_row = panel.kind == "running" and panel == self._shown[-1]
                    axes[panel] = ax = figure.add_subplot(
                        grid[place:] if fills_row else grid[place]
                    )
                    ax.tick_params(labelsize=points(10))
                    self._draw(panel, ax)
                else:
                    figure.add_axes((0, 0, 1, 1), visible=False)
            _align([ax for panel, ax in axes.items() if panel.kind == "cdf_effects"], "x")
            for kind in OF_GROUPS:
                _align([ax for panel, ax in axes.items() if panel.kind == kind], "x", "y")
            lines = self._explain(figure) + self._add_foot(figure, axes)
            rows = [self._shown[row * across : (row + 1) * across] for row in range(down)]
            height = sum(max(self._height(axes[panel]) for panel in row) for row in rows)
            height += lines * points(14.4) / 72
        if self._is_for_print and FLATTEST * height <= PAGE_HEIGHT:
            height = min(height, PAGE_HEIGHT)
        figure.set_figheight(height)
        find_fonts(figure)
        return figure

    # Which panels there are, and where.

    @property
    def _is_for_print(self) -> bool:
        return self.width is not None and self.width <= PAGE_WIDTH

    @property
    def _usual_kinds(self) -> list[str]:
        if self.subject.is_binary:
            return ["cdf_effects", "cdf"]
        if self.subject.labels:
            return [*OF_EFFECTS, *OF_GROUPS]
        return [*reversed(OF_EFFECTS), *reversed(OF_GROUPS)]

    @cached_property
    def _subgroups(self) -> dict[str | None, list[Any]]:
        """The distributions that share a panel: all, or those of one subgroup."""
        subject = self.subject
        cells = subject.structure.subgroups
        if not cells:
            return {None: list(subject.bands.cdf)}
        found: dict[str | None, list[Any]] = {}
        for key, (_, subgroup) in cells.items():
            found.setdefault(subgroup, []).append(key)
        compared = {cells[subject.contrasts[name][0]][1] for name in self.effects}
        return {subgroup: keys for subgroup, keys in found.items() if subgroup in compared}

    @cached_property
    def _shown(self) -> list[Panel]:
        """In reading order. Two values have one share, so one panel holds all their effects."""
        binary = self.subject.is_binary
        kinds = self.kinds or self._usual_kinds
        families: dict[tuple[str, ...], Any] = {
            OF_EFFECTS: self.effects,
            OF_GROUPS: self._subgroups,
        }
        order = list(families) if kinds[0] in OF_EFFECTS else reversed(families)
        panels = (
            Panel(kind, None if binary and kind == family[0] else name)
            for family in order
            for name in families[family]
            for kind in kinds
            if kind in family
        )
        balances = self.subject.record.diagnostics.balances if "balance" in kinds else ()
        events = [Panel("events", None)] * ("events" in kinds)
        of_covariates = [Panel("balance", str(number)) for number in range(len(balances))]
        return [*dict.fromkeys(panels), *self._at_the_cutoff, *of_covariates, *events]

    @property
    def _at_the_cutoff(self) -> list[Panel]:
        if self.kinds is not None and "running" not in self.kinds:
            return []
        return [
            Panel("running", part)
            for part in parts_of(self.subject.record.diagnostics.running_plots)
        ]

    @property
    def _axes_order(self) -> list[Panel]:
        """Programs find the axes of the whole figure by their places, so a panel keeps its own."""
        if self.kinds is not None or self.subject.structure.subgroups:
            return self._shown
        order = [Panel(kind, None) for kind in OF_GROUPS]
        order += [Panel(kind, name) for name in self.effects for kind in OF_EFFECTS]
        if self.effects and self.subject.is_binary:
            order[2] = Panel("cdf_effects", None)
        return [*order, *self._at_the_cutoff]

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The panels across, and down."""
        count = len(self._shown)
        across = min(count, 2 * int(np.ceil(np.sqrt(count / 2 / MOST_ROWS))))
        if self.width is not None:
            room = int(self.width / NARROWEST)
            across = min(across, max(room - room % 2, 1))
        return across, -(-count // across)

    @property
    def _panel_width(self) -> float:
        return USUAL_WIDTH if self.width is None else self.width / self.grid[0]

    def _height(self, ax: Axes) -> float:
        """The inches that a panel needs, with its title and the names of its categories."""
        width, line = self._panel_width, points(12) / 72
        title = max(USUAL_WIDTH - width, 0) / 4 if self.titles else 0  # narrow, it has more lines
        beside = line * (
            min(max(len(self.subject.labels), len(ax.get_yticks())), MOST_NAMES)
            + (8 if self.titles else 3)
        )
        names = [tick.get_window_extent().height / ax.figure.dpi for tick in ax.get_xticklabels()]
        below = max(np.max(names, initial=0) - 2 * line, 0)
        below += line * len(
            {text.get_position()[1] for text in ax.texts if text.get_gid() == "risk"}
        )
        return float(max(0.7 * width, beside) + title + below)

    @property
    def _type_size(self) -> float:
        """In points. The smallest type in the figure has 7 at least."""
        return float(np.clip(2.4 * self._panel_width, 8, 10))

    def _letters(self, usual: float, *, whole: bool = False) -> int:
        """How many fit in a panel, or the `whole` figure, if so many do in a usual panel."""
        room = self._panel_width / USUAL_WIDTH * 10 / self._type_size
        return int(usual * room * (self.grid[0] if whole else 1))

    # How the bands are drawn.

    @cached_property
    def _is_hull(self) -> bool:
        bands = self.subject.bands
        if self.hull is None:
            return not all(
                map(_has_few_levels, [*bands.quantile.values(), *bands.effects.values()])
            )
        return self.hull

    @cached_property
    def _is_fine(self) -> bool:
        """Whether the outcome is so nearly continuous that single steps are not worth showing."""
        estimates = (band.pieces.estimate for band in self.subject.bands.quantile.values())
        levels = max(len(np.unique(each)) for each in estimates)
        return self.hull is None and not self.subject.labels and levels > FEW_VALUES

    @property
    def _marks(self) -> bool:
        return not self.subject.no_verdict

    @cached_property
    def _top(self) -> float:
        """Of durations, only the quantiles that are reached are shown."""
        _, high = self.subject.reached
        return high if high < self.subject.quantile_range[1] else 1

    def _reached(self, name: str) -> Pieces:
        return effect_plots.up_to(self.subject.bands.effects[name].pieces, self._top)

    @cached_property
    def _quantile_view(self) -> Limits:
        return view_of(map(self._reached, self.effects))

    @cached_property
    def _share_view(self) -> Limits:
        gaps = (self.subject.tests.gap_bands[name].pieces for name in self.effects)
        return view_of(gaps, cut=False)

    def _has(self, *kinds: str) -> bool:
        return any(panel.kind in kinds for panel in self._shown)

    # The panels.

    def _draw(self, panel: Panel, ax: Axes) -> None:
        kind, name = panel
        if kind == "running":
            title, remarks = draw_running(self.subject, str(name), ax)
        elif kind == "events":
            title, remarks = "Event study", self._draw_events(ax)
        elif kind == "balance":
            balance = self.subject.record.diagnostics.balances[int(str(name))]
            names = [*map(self.subject.names.column, balance.covariates)]
            title, remarks = draw_balance(balance, names, ax)
        elif kind in ("quantile", "effects") and self._top < self.subject.quantile_range[0]:
            ax.set_axis_off()
            title, remarks = "Quantiles", ["Too few spells end to reach any in the range"]
        elif self.subject.is_binary and kind in ("cdf", "cdf_effects"):
            title, remarks = self._draw_binary(ax, of_effects=kind == "cdf_effects")
        elif kind in OF_GROUPS:
            draw = self._draw_cdfs if kind == "cdf" else self._draw_quantiles
            title, remarks = draw(ax, self._subgroups[name])
        else:
            draw_effect = self._draw_effect if kind == "effects" else self._draw_share_effect
            title, remarks = self.subject.effect(str(name), longest=34), draw_effect(ax, str(name))
        heading = title
        if kind in OF_GROUPS and name is not None:
            heading = self.subject.subgroup(name)
            title = f"{title}: {heading}"
        if self.titles:
            self._head(ax, title, remarks)
        elif sum(each.kind == kind for each in self._shown) > 1:  # they must be told apart
            ax.set_title(plain(brief(heading, 120), self._letters(52)), loc="left", size=points(10))

    def _head(self, ax: Axes, title: str, remarks: list[str]) -> None:
        """A bold title, and under it a line or two on what the panel shows."""
        letters = self._letters(62 if self.width is None else 56)
        lines = "\n".join(plain(remark, letters) for remark in remarks)
        pad = points(8 + 11 * len(lines.splitlines()))
        words = plain(brief(title, 120), self._letters(42))
        ax.set_title(words, loc="left", fontsize=points(10), fontweight="bold", pad=pad)
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        note = ax.annotate(lines, (0, 1), (0, points(5)), size=points(SMALL), color="0.3", **place)
        note.set(verticalalignment="bottom", in_layout=False)  # the title's pad makes room for it

    def _if_verdict(self, remark: str) -> list[str]:
        return [remark] if self._marks else []

    def _label_values(self, ax: Axes, words: str) -> None:
        ax.set_xlabel(plain(words, self._letters(48)))

    def _name_categories(self, ax: Axes, scale: Scale, values: Any, tested: Any = ()) -> None:
        codes = np.union1d(categories_reaching(values, scale), tested)
        # The names beside the quantiles narrow every panel.
        name_categories(ax, scale, codes, self._letters(44 if self._has("quantile") else 50))
        ax.set_xlim(codes[0] - 0.6, codes[-1] + 0.6)

    def _draw_cdfs(self, ax: Axes, keys: list[Any]) -> tuple[str, list[str]]:
        subject, scale = self.subject, self.subject.scale
        # A category's step stands over its name, and not between two names.
        left = 0.5 if scale.labels else 0
        for key in keys:
            band = subject.bands.cdf[key]
            draw_band(band, scale, ax, alpha=_shade(keys), left=left, joined=self._is_fine)
        self._label_values(ax, brief(scale.outcome, 60))
        ax.set_ylabel("Share at or below")
        if scale.labels:
            self._name_categories(ax, scale, band.pieces.edges[:-1])
        else:
            _show_the_range(subject, ax)
            thin_long_ticks(ax)
        if subject.risk_sets and not scale.labels:
            _add_numbers_at_risk({self._in_brief(key): subject.risk_sets[key] for key in keys}, ax)
        if subject.is_cut_off:
            ax.set_ylim(0, min(1.15 * max(map(self._highest_end, keys)), 1.02))
            ax.set_ylabel("Share that has ended")
        return "Distribution functions", ["The share at or below each value"]

    def _in_brief(self, key: Any) -> str:
        heading = self.subject.distribution(key)
        return heading if len(heading) <= 14 else self._short_name(key)

    def _highest_end(self, key: Any) -> float:
        pieces = self.subject.bands.cdf[key].pieces
        return float(pieces.upper[np.isfinite(pieces.estimate)].max(initial=0.01))

    def _draw_quantiles(self, ax: Axes, keys: list[Any]) -> tuple[str, list[str]]:
        scale = self.subject.scale
        bands = [self.subject.bands.quantile[key] for key in keys]
        style: dict[str, Any] = {"hull": self._is_hull, "joined": self._is_fine}
        apart = np.zeros(len(bands)) if self._is_fine else offsets(bands)
        for band, offset in zip(bands, apart, strict=True):
            draw_band(band, scale, ax, offset=offset, alpha=_shade(keys), **style)
        ax.set_ylabel(plain(brief(scale.outcome, 60), 32))
        effect_plots.label_quantiles(ax, self._top)
        if not scale.labels:
            _keep_estimates_in_view(bands, ax)
        return "Quantile functions", ["The value at or below which each share lies"]

    def _draw_effect(self, ax: Axes, name: str) -> list[str]:
        band = self.subject.bands.effects[name]
        effect_plots.draw_quantile_effect(
            band,
            self.subject.scale,
            ax,
            self._quantile_view,
            hull=self._is_hull,
            smooth=self._is_fine,
            marks=self._marks,
            top=self._top,
        )
        found = "This band includes zero at every quantile"
        if self._reached(name).excludes_zero.any():
            found = "Significant above the dark strip"
        return [
            "Difference in quantiles. Above zero means higher values.",
            *self._if_verdict(found),
            *([] if self._has("cdf_effects") else self._overall_test(name)),
        ]

    def _draw_events(self, ax: Axes) -> list[str]:
        subject, study = self.subject, as_drawn(self.subject)
        is_chance = subject.is_ordinal
        effect_plots.draw_events(study, ax, no_effect=is_chance / 2, marks=self._marks)
        what = f"Difference in mean {brief(subject.measure, 40)}"
        ax.set_ylabel(plain("Superiority less 0.5" if is_chance else what, 32))
        alone = ["A time that one cluster holds has no interval"] * bool(
            study["lower"].isna().any()
        )
        return ["The intervals hold jointly. Negative times are placebos.", *alone]

    def _draw_share_effect(self, ax: Axes, name: str) -> list[str]:
        subject, scale = self.subject, self.subject.scale
        gaps = subject.tests.gap_bands[name]
        style = {"joined": self._is_fine, "marks": self._marks}
        effect_plots.draw_share_effect(gaps, scale, ax, self._share_view, **style)
        self._label_values(ax, f"{brief(scale.outcome, 60)} (this value or lower)")
        if scale.labels:
            values = gaps.pieces.edges[:-1]
            self._name_categories(ax, scale, values, tested=values)
            untested = np.setdiff1d(range(len(scale.labels)), values)
            effect_plots.draw_signs(ax, untested, "x", height=0.04)
        return [
            "Difference in distributions. Below zero means higher values.",
            *self._overall_test(name),
        ]

    @property
    def _shows_a_test(self) -> bool:
        """Whether a p-value stands over a panel, and above it any warning that undermines it."""
        has_room = len(self.effects) == 1 or not self.subject.is_binary
        return self.titles and self._marks and self._has(*OF_EFFECTS) and has_room

    def _overall_test(self, name: str) -> list[str]:
        subject = self.subject
        p_value = p_text(subject.overall.verdicts[name].decision.p_value, subject.draws)
        doubt = [subject.in_doubt] if subject.doubts and self._marks else []
        return [*doubt, *self._if_verdict(f"Overall test of no difference: {p_value}")]

    def _draw_binary(self, ax: Axes, *, of_effects: bool) -> tuple[str, list[str]]:
        """The share with the higher of two values, or its differences, side by side."""
        subject = self.subject
        shares = subject.magnitudes.shares(len(subject.labels))
        if of_effects:
            names = [self._short_effect(name) for name in self.effects]
            effects = subject.inferences.effects_on_ones
            bars = _last_of([effects[name] for name in self.effects])
        else:
            keys = [key for keys in self._subgroups.values() for key in keys]
            names = [self._with_subgroup(self._short_name(key), key) for key in keys]
            bars = _last_of([shares.distributions[key] for key in keys])
        effect_plots.draw_bars(bars, ax, marks=of_effects and self._marks)
        self._name_categories(ax, Scale("", tuple(names)), [])
        subgroup = subject.structure.subgrouping
        columns = filter(None, [subject.group, subgroup and subject.names.column(subgroup)])
        self._label_values(ax, ", ".join(brief(column, 60) for column in columns))
        effect_plots.label_in_points(ax)
        which = f"{brief(subject.outcome, 40)} = {brief(subject.value(shares.values[-1]), 24)}"
        if of_effects:
            ax.axhline(0, color="0.3", linewidth=0.7)
            ax.use_sticky_edges = False
            ax.set_ylabel(plain(f"Difference in the share with {which} (percentage points)", 30))
            is_single = len(self.effects) == 1
            return "Difference in shares", self._overall_test(self.effects[0]) if is_single else []
        ax.set(ylim=(0, min(1.25 * bars.upper.max(), 1)), ylabel=plain(f"Percent with {which}", 30))
        return "Shares", []

    def _short_name(self, key: Any) -> str:
        """A distribution, where its column and its subgroup are named elsewhere."""
        subject = self.subject
        group, _ = subject.structure.subgroups.get(key, (key, None))
        return subject.names.group(group) if subject.group else subject.distribution(key)

    def _short_effect(self, name: str) -> str:
        if name in self.subject.words.effects:
            return self.subject.effect(name).split(" (")[0]
        first, second = self.subject.contrasts[name]
        words = f"{self._short_name(first)} minus {self._short_name(second)}"
        return self._with_subgroup(words, first)

    def _with_subgroup(self, words: str, key: Any) -> str:
        _, subgroup = self.subject.structure.subgroups.get(key, (key, None))
        return words if subgroup is None else f"{words}, {self.subject.names.group(subgroup)}"

    # What surrounds the panels. A legend tells how many lines it takes.

    def _explain(self, figure: Figure) -> int:
        entries = self._entries()
        named = self.subject.title
        if all(panel.kind in TITLES for panel in self._shown):
            named = f"{TITLES[self._shown[0].kind]}: {self.subject.what}"
        title = plain(brief(named, 170), self._letters(43, whole=True))
        size, letters = (10, 70) if self.width is None else (SMALL, 82)
        columns = _legend_columns(list(entries), self._letters(letters, whole=True))
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            fontsize=points(size),
            handlelength=1.4,
            columnspacing=1.2,
            borderpad=0.8 if self.titles else 0.2,
            title=title if self.titles else None,
            title_fontproperties={"size": "large", "weight": "bold"},
        )
        return _legend_lines(list(entries), columns) + self.titles * (title.count("\n") + 3)

    def _entries(self) -> dict[str, Artist]:
        subject = self.subject
        band = f"{100 * subject.level:g}% confidence {'interval' if subject.is_binary else 'band'}"
        if self._has("events") and not self._has(*OF_EFFECTS):
            return {
                "Estimate": Line2D([], [], color=EFFECT_COLOR, lw=points(1.8)),
                subject.interval: Patch(color=BAND_COLOR),
                "Excludes zero": Patch(color=CLEAR_BAND_COLOR),
            }
        if not self._has(*OF_EFFECTS, *OF_GROUPS, *OF_CUTOFF):
            count = 1 + any(each.after for each in subject.record.diagnostics.balances)
            keys = {name: Line2D([], [], **marks) for name, marks in balance_marks().items()}
            return {**dict(islice(keys.items(), count)), "Within 0.1": Patch(color="0.93")}
        if not self._has(*OF_EFFECTS, *OF_GROUPS):
            return {"Quadratic fit": Line2D([], [], color=EFFECT_COLOR, lw=points(1.4))}
        if not self._has(*OF_EFFECTS) and not subject.is_binary:
            (line,) = group_keys(1)
            return {"Estimate": line, band: Patch(color=group_color(0), alpha=0.3, lw=0)}
        effects = [subject.bands.effects[name] for name in self.effects if self._has("effects")]
        if not self._is_hull and any(runs_of(each) is not None for each in effects):
            band += " (a bar for each value)"
        entries: dict[str, Artist] = {
            "Estimate": Line2D([], [], color=EFFECT_COLOR, lw=points(1.8)),
            band: Patch(color=BAND_COLOR),
        }
        if self._marks and self._has(*OF_EFFECTS):
            entries["Significant: excludes zero"] = Patch(fc=CLEAR_BAND_COLOR, ec=CLEAR_COLOR)
        mark: dict[str, Any] = {"color": "0.35", "linestyle": "none", "markersize": points(5)}
        if self._has("cdf_effects") and subject.is_ordinal:
            entries["Outside the range tested"] = Line2D([], [], marker="x", **mark)
        if any(
            effect_plots.runs_off(self._reached(each.name), self._quantile_view) for each in effects
        ):
            entries["Goes on beyond the panel"] = Line2D([], [], marker="^", **mark)
        return entries

    @cached_property
    def _group_names(self) -> list[str]:
        subject = self.subject
        keys = next(iter(self._subgroups.values()))
        if len(keys) == 1 or not self._has("quantile", "" if subject.is_binary else "cdf"):
            return []
        width = min(56, self._letters(48, whole=True))
        return [plain(brief(self._short_name(key), 110), width) for key in keys]

    def _add_foot(self, figure: Figure, axes: dict[Panel, Axes]) -> int:
        """The note, and the groups' names. A few short ones go in a corner instead."""
        names, note = self._group_names, plain(self._note, self._letters(70, whole=True))
        group = plain(brief(self.subject.group or "", 80), self._letters(50, whole=True))
        keys = group_keys(len(names))
        style: dict[str, Any] = {"frameon": False, "handlelength": 2.6}
        if len(names) > 3 or (names and max(map(len, [*names, group])) > self._letters(20)):
            columns = _legend_columns(names, self._letters(56, whole=True))
            title = f"{note}\n\n{group}".strip()
            style |= {"ncols": columns, "title": title, "title_fontsize": points(SMALL)}
            legend = figure.legend(keys, names, loc="outside lower center", **style)
            legend.get_title().set_multialignment("center")
            return _legend_lines(names, columns) + title.count("\n") + 2
        if names:
            has_cdf = self._has("cdf") and not self.subject.is_binary
            kind, corner = ("cdf", "lower right") if has_cdf else ("quantile", "upper left")
            if has_cdf and self.subject.is_cut_off:  # such curves need not leave a corner free
                corner = "best"
            ax = next(ax for panel, ax in axes.items() if panel.kind == kind)
            style |= {"loc": corner, "title": group}
            ax.legend(keys, names, **style)
        if note:
            figure.supxlabel(note, size=points(SMALL))
        return len(note.splitlines())

    @property
    def _note(self) -> str:
        """What no reader may miss, with titles or without."""
        subject = self.subject
        estimates = (band.pieces.estimate for band in subject.bands.quantile.values())
        sentences = ["" if self._shows_a_test else subject.in_doubt, subject.adjustment_note]
        if self._is_fine and self._has("effects") and self._top > subject.quantile_range[0]:
            step = np.ptp(subject.reached) / effect_plots.PARTS
            sentences.append(f"Differences in quantiles are smoothed over steps of {step:.2g}.")
        if self._top < 1 and self._has("quantile", "effects"):
            sentences.append(f"Quantiles above {self._top:.2f} are not reached in every group.")
        elif any(np.isnan(each).any() for each in estimates) and self._has(*OF_EFFECTS, *OF_GROUPS):
            sentences.append("Where a line is missing, the data do not identify it.")
        if subject.no_verdict:
            sentences.append("The data allow no verdict on a difference; the warnings say why.")
        return paragraph(*sentences)


def _has_few_levels(band: ProbabilityBand) -> bool:
    knots = band.knots
    ends = np.union1d(band.lower(knots), band.upper(knots))
    return bool(len(ends) <= FEW_LEVELS and band.set_size(knots).max() <= FEW_LEVELS**2)


def _shade(keys: Sequence[Any]) -> float:
    return min(0.3, 0.8 / len(keys))


def _last_of(shares: Sequence[Intervals]) -> Pieces:
    """The last number of each, at 0, 1, 2, ..."""
    ends = np.array([(each.estimate[-1], each.lower[-1], each.upper[-1]) for each in shares])
    return Pieces(np.arange(len(shares) + 1.0), *ends.T)


def _align(axes: Sequence[Axes], *sides: str) -> None:
    """Give these panels the same limits."""
    drawn = [ax for ax in axes if ax.axison]
    for side in sides if len(drawn) > 1 else ():
        limits = [ax.get_xlim() if side == "x" else ax.get_ylim() for ax in drawn]
        for ax in drawn:
            ax.set(**{f"{side}lim": (np.min(limits), np.max(limits))})


def _show_the_range(subject: Subject, ax: Axes) -> None:
    """Show the distribution functions over the outcomes that the quantile range reaches."""
    edges = next(iter(subject.bands.cdf.values())).pieces.edges
    values = edges[:-1]
    estimates = np.concatenate([band.pieces.estimate for band in subject.bands.quantile.values()])
    below = values[values < np.fmin.reduce(estimates)]
    beyond = values[values > estimates.max()]  # none, if a quantile is not identified
    start = below[-1] if len(below) else values[0]
    end = beyond[0] if len(beyond) > 1 else edges[-1]
    ax.set_xlim(start - (end - start) / 40, end)


def _add_numbers_at_risk(groups: Mapping[str, RiskSet], ax: Axes) -> None:
    """A row for each group under the axis, with a number at each of its ticks."""
    times = next(iter(groups.values())).times
    ax.set_xticks(times)
    style: dict[str, Any] = {"textcoords": "offset points", "size": points(SMALL), "gid": "risk"}
    ax.annotate("At risk", (0, 0), (-points(24), -points(36)), "axes fraction", ha="right", **style)
    for row, (name, each) in enumerate(groups.items()):
        down, color = -points(48 + 11 * row), group_color(row)
        label, place = plain(brief(name, 14)), (-points(24), down)
        ax.annotate(label, (0, 0), place, "axes fraction", ha="right", color=color, **style)
        for time, count in zip(times, each.at_risk, strict=True):
            ax.annotate(
                f"{count:,}", (time, 0), (0, down), ("data", "axes fraction"), ha="center", **style
            )


def _keep_estimates_in_view(bands: Sequence[Band], ax: Axes) -> None:
    """Cut off a band that flares so far that it would flatten the estimates."""
    values = np.concatenate([band.pieces.estimate for band in bands])
    values = values[np.isfinite(values)]
    if values.size and np.ptp(values):
        low, high = ax.get_ylim()
        reach = np.ptp(values)
        ax.set_ylim(max(low, values.min() - reach), min(high, values.max() + reach))


def _legend_columns(names: list[str], letters: int) -> int:
    """The most columns that fit in a line of so many letters, filled evenly."""
    widths = [max(map(len, name.splitlines() or [""])) + 8 for name in names]
    for rows in range(1, len(names)):
        columns = np.array_split(widths, -(-len(names) // rows))
        if sum(column.max() for column in columns) <= letters:
            return len(columns)
    return 1


def _legend_lines(names: list[str], columns: int) -> int:
    return -(-sum(name.count("\n") + 1 for name in names) // columns)
