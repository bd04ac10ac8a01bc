"""The analyses that the template notebook and the command offer: the one list of them.

An argument keeps its name in the design, the method and the options. So the arguments of a call
can be dealt to those three by name, and gathered from them again.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import pandas as pd

import dqlib as dq
from dqlib.designs.base import Design
from dqlib.designs.compliers import Compliers
from dqlib.designs.cutoff import Cutoff
from dqlib.designs.decomposition import Decomposition
from dqlib.designs.groups import Groups, OneSample
from dqlib.designs.shift import Shift
from dqlib.designs.staggered import Staggered
from dqlib.designs.two_by_two import TwoByTwo
from dqlib.fit import Analysis, prepare
from dqlib.methods.base import Method
from dqlib.methods.doubly_robust import DoublyRobust, for_trends
from dqlib.methods.kaplan_meier import KaplanMeier
from dqlib.methods.local_quadratic import LocalQuadratic
from dqlib.methods.regression import Regression, adjusted_for
from dqlib.options import Options
from dqlib.record import Origin

Made = TypeVar("Made")


class Offer(NamedTuple):
    function: Callable[..., dq.Result]
    design: type[Design]
    method: Callable[..., Method]


ANALYSES = {
    offer.function.__name__: offer
    for offer in (
        Offer(dq.quantiles, OneSample, adjusted_for),
        Offer(dq.quantile_effect, Groups, adjusted_for),
        Offer(dq.decompose, Decomposition, adjusted_for),
        Offer(dq.shift_effect, Shift, Regression),
        Offer(dq.complier_effect, Compliers, adjusted_for),
        Offer(dq.did_effect, TwoByTwo, for_trends),
        Offer(dq.staggered_effect, Staggered, for_trends),
        Offer(dq.discontinuity_effect, Cutoff, LocalQuadratic),
        Offer(dq.duration_effect, Groups, KaplanMeier),
    )
}


def signature_of(analysis: str) -> inspect.Signature:
    return inspect.signature(ANALYSES[analysis].function)


def own_parameters(analysis: str) -> dict[str, bool]:
    """Those that are no shared options, and whether each must be given."""
    shared = ["data", "outcome", *inspect.signature(Options).parameters]
    return {
        name: parameter.default is parameter.empty
        for name, parameter in signature_of(analysis).parameters.items()
        if name not in shared
    }


def rehearse(data: pd.DataFrame, analysis: str, arguments: Mapping[str, Any]) -> Analysis:
    """Find every mistake in a call, and fit nothing."""
    call, offer = signature_of(analysis).bind(data, **arguments), ANALYSES[analysis]
    call.apply_defaults()

    def made(maker: Callable[..., Made]) -> Made:
        names = inspect.signature(maker).parameters
        return maker(**{name: value for name, value in call.arguments.items() if name in names})

    options = made(Options)
    return prepare(data, call.arguments["outcome"], made(offer.design), made(offer.method), options)


def name_of(origin: Origin) -> str:
    """The analysis that makes this call. Of two with its design, one has its very method."""
    alike = {name: each for name, each in ANALYSES.items() if each.design is type(origin.design)}
    return max(alike, key=lambda name: alike[name].method is type(origin.method))


def arguments_of(origin: Origin) -> dict[str, Any]:
    parts = origin.design, origin.method, origin.options
    given = {each.name: getattr(part, each.name) for part in parts for each in fields(part)}
    if isinstance(origin.method, DoublyRobust):
        given["adjustment"] = "doubly_robust"
    return {"outcome": origin.outcome, **given}
