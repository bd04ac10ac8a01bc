"""Durations as their readers expect them: how many ended, the risk, and the restricted mean."""

from dqlib.bands.band import Interval
from dqlib.bands.binned import WHOLE
from dqlib.report.size import Sizes, each_side, in_points, percent_points
from dqlib.report.subject import Subject
from dqlib.words import phrases
from dqlib.words.phrases import capitalised, percent, series


def how_many_ended(subject: Subject) -> str:
    counts = subject.risk_sets
    if not counts or "entry" in subject.provenance.method.roles.others:
        return next(note for note in subject.record.diagnostics.remarks if note.code == "censored")
    told = [
        f"{each.ended:,} of {each.spells:,} {subject.place(key)}" for key, each in counts.items()
    ]
    return f"Of the spells, {series(told, most=8)} ended; the rest are censored."


def risk_by_the_end(subject: Subject, name: str) -> Interval:
    """The difference in the share that has ended by the end of the common follow-up."""
    found = subject.magnitudes.shares_above(subject.last_followed)[name]
    return Interval(-found.estimate[0] + 0.0, -found.upper[0], -found.lower[0])


def risk(subject: Subject, name: str) -> str:
    gap, place = risk_by_the_end(subject, name), subject.last_followed
    drawn = subject.magnitudes.drawn
    shares = {key: percent(drawn[key].cdf[place].clip(0, 1)) for key in subject.contrasts[name]}
    size = f", that is, {phrases.change(gap.estimate, percent_points)}" if gap.estimate else ""
    is_mixed = bool(gap.excludes_zero) and not subject.overall.verdicts[name].decision.reject
    mixed = "; that interval points to a difference, but the test does not bear it out" * is_mixed
    return (
        f"By {subject.time(subject.follow_up)}, the end of the common follow-up, the "
        f"{each_side(subject, 'share that has ended', shares)}{size} "
        f"({phrases.allowed(gap, in_points, subject.interval)}){mixed}."
    )


def restricted_mean(sizes: Sizes, name: str) -> str:
    subject, drawn = sizes.subject, sizes.subject.magnitudes.drawn
    means = {
        key: sizes.write(float(drawn[key].bins.capped(sizes.cap).average(drawn[key].cdf, WHOLE)))
        for key in subject.contrasts[name]
    }
    both = each_side(subject, "mean duration up to then (the restricted mean)", means)
    return capitalised(f"the {both}, that is, {sizes.estimate(name)} ({sizes.interval(name)}).")
