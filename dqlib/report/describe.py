"""The findings in plain words: which sentences of `verdict` and `size` are said, in what order.

The opening has at most three: what was found, how large it is, and where. Only a warning that
undermines it comes earlier. Nothing is called an effect of anything.
"""

from dqlib.bands.binned import WHOLE
from dqlib.names import resolve
from dqlib.report import size, spells, verdict
from dqlib.report.size import Sizes
from dqlib.report.subject import Subject
from dqlib.words.phrases import Prose, capitalised, paragraph, paragraphs

#: These warnings speak of quantiles, which the words on an outcome with two values do without.
OF_BANDS = ("small-sample", "nothing-to-test")
NOT_ZERO = "A difference that is not settled has not been shown to be zero."


def describe(subject: Subject, effect: str | None) -> Prose:
    """The findings and their warnings. `methods` has what holds for every such analysis."""
    others = [
        each
        for each in subject.other_warnings
        if not subject.is_binary or each.code not in OF_BANDS
    ]
    is_unsaid = len(others) < len(subject.other_warnings)
    return paragraphs(
        *(f"Warning: {each}" for each in subject.doubts),
        *findings(subject, effect),
        subject.population,
        *(f"Warning: {each}" for each in others),
        "The fit came with warnings on its bands, which are in its notes." if is_unsaid else "",
    )


def findings(subject: Subject, effect: str | None = None) -> list[str]:
    """The opening, and then the detail on one effect, or a paragraph on each of several."""
    names = _chosen(subject, effect)
    if subject.no_verdict:
        texts = [subject.no_verdict, _context(subject, names)]
    elif not names:
        texts = _without_effects(subject)
    elif len(names) == 1:
        sizes = verdict.sizes_behind(subject)
        opening = _one(sizes, names[0])
        detail = _detail(sizes, names[0], opening)
        texts = [opening, paragraph(_not_zero(sizes, names), _context(subject, names), detail)]
    else:
        sizes = verdict.sizes_behind(subject)
        is_split = bool(subject.words.split)  # its opening tells of the first effect
        texts = [
            _whole_and_parts(sizes) if is_split else _overview(sizes),
            paragraph(_not_zero(sizes, names), _context(subject, names)),
            *(_one(sizes, name, again=True) for name in names[is_split:]),
        ]
    if subject.is_duration and not subject.no_verdict:
        texts[0] = paragraph(spells.how_many_ended(subject), texts[0])
    return list(filter(None, texts))


def _chosen(subject: Subject, effect: str | None) -> list[str]:
    names = list(subject.contrasts)
    return names if effect is None else [resolve(effect, names, "effect")]


def _scope(subject: Subject) -> str:
    """Whom a verdict is about, and which part of the distribution if it is far from the whole."""
    low, high = subject.overall.span
    is_narrow = (low, high) != WHOLE and not subject.is_binary
    part = f"from the {low:g} to the {high:g} quantile, " if is_narrow else ""
    reach = "as far as the estimates reach, " if size.stops_short(subject) else ""
    reach = "over the common follow-up, " if subject.is_cut_off else reach
    return f"{subject.scope()}{part}{reach}"


def _one(sizes: Sizes, name: str, *, again: bool = False, how_large: str = "") -> str:
    """The three sentences on an effect. After an overview, they do not say its scope `again`."""
    subject = sizes.subject
    within = subject.within(name)
    lead = paragraph(
        subject.words.openings.get(name, ""),
        "" if again else _scope(subject).strip(),
        within and f"{within},",
    )
    whether = capitalised(paragraph(lead, verdict.whether(sizes, name, again=again)))
    if subject.is_cut_off:
        how_large = paragraph(spells.risk(subject, name), spells.restricted_mean(sizes, name))
    return paragraph(whether, how_large or sizes.sentence(name), verdict.where(sizes, name))


def _whole_and_parts(sizes: Sizes) -> str:
    return _one(sizes, next(iter(sizes.numbers)), how_large=sizes.split())


def _overview(sizes: Sizes) -> str:
    """The opening on several effects. What they have in common is said once."""
    subject = sizes.subject
    places = {name: subject.places(name) for name in subject.contrasts}
    firsts, seconds = map(set, zip(*places.values(), strict=True))
    called = {
        name: paragraph(
            first if len(firsts) > 1 else "",
            f"against those {second}" if len(seconds) > 1 else "",
            subject.within(name),
        )
        for name, (first, second) in places.items()
    }
    _, baseline = next(iter(subject.contrasts.values()))
    compared = f"compared with {subject.mention(baseline)}, " if len(seconds) == 1 else ""
    shared = f"{firsts.pop()} " if len(firsts) == 1 else ""
    return paragraph(
        capitalised(f"{_scope(subject)}{compared}{verdict.whether_each(sizes, called, shared)}"),
        sizes.of_several(called),
        verdict.heterogeneity(subject) if subject.structure.subgroups else verdict.where_any(sizes),
    )


def _not_zero(sizes: Sizes, names: list[str]) -> str:
    return "" if all(verdict.side(sizes, name) for name in names) else NOT_ZERO


def _context(subject: Subject, names: list[str]) -> str:
    """What the opening took for granted: the categories, the weights, and what is not observed."""
    weights = subject.provenance.sampling.weights
    keys = [key for name in names for key in subject.contrasts[name]] or subject.problem.estimates
    return paragraph(
        subject.categories,
        f"The estimates are weighted by {subject.names.in_sentence(weights)}." if weights else "",
        subject.definitions(keys),
        *(note for note in subject.record.diagnostics.remarks if note.code == "cohorts-left-out"),
        subject.adjustment_note if any(map(subject.is_adjusted, keys)) else "",
        "" if subject.no_verdict else size.unidentified(subject, dict.fromkeys(keys)),
    )


def _detail(sizes: Sizes, name: str, opening: str) -> str:
    subject = sizes.subject
    if subject.is_binary:
        return ""
    if subject.labels or subject.is_cut_off:
        return size.middle(subject, name)
    differs, lowest = verdict.side(sizes, name), size.gap_at_the_lowest(subject, name)
    return paragraph(
        size.middle(subject, name),
        "" if lowest in opening else f"The {lowest}.",
        size.by_part(subject, name) if differs else "",
        verdict.constancy(subject, name) if differs else "",
    )


def _without_effects(subject: Subject) -> list[str]:
    shares, context = size.share_of_each(subject), _context(subject, [])
    if subject.is_binary:
        return [capitalised(f"{subject.scope()}{shares}"), context]
    keys = subject.problem.estimates
    middle, *tails = size.landmarks(subject)
    median = size.quantile_of_each(subject, middle, keys, of=subject.measured)
    opening = paragraph(
        capitalised(f"{subject.scope()}the {median}."),
        *(f"The {size.quantile_of_each(subject, at, keys)}." for at in tails),
    )
    return [opening, paragraph(context, capitalised(shares))]
