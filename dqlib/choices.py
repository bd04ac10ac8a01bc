"""The values that the options can take, as types that editors complete and checks read."""

from collections.abc import Hashable, Iterable, Mapping
from datetime import date, timedelta
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike

from dqlib.bands.shape import Shape as Shape
from dqlib.bands.support import SupportName

#: A column's name.
Column = Hashable
ClusterOption = Column | list[Column] | None
CovariatesOption = str | Iterable[Column] | None
#: A score; or a date or a length of time, which may be text as in "2020-03-15" and "30 days".
CutoffOption = float | str | date | timedelta
BandwidthOption = float | str | timedelta | None
EndedOption = Hashable | Iterable[Hashable] | None
ReplicatesOption = str | Iterable[Column] | None
SubsetOption = Mapping[Column, Any] | ArrayLike | None
ThresholdsOption = int | Iterable[float] | None

ModelName = Literal["logit", "probit", "cloglog", "cauchit", "linear", "poisson_link", "poisson"]
LinkName = Literal["logit", "probit", "cloglog", "cauchit", "linear"]
Side = Literal["above", "below"]
BootstrapName = Literal["bayesian", "empirical", "multiplier", "jackknife"]
#: What a result's draws came from: a bootstrap, the user's own weights, or an agency's replicates.
Resampling = BootstrapName | Literal["array", "replicate-weight"]
Inference = Literal["paper", "refined"]
Quantity = Literal["mean", "average", "share", "superiority"]
Overlap = Literal["raise", "drop", "trim"]
Adjustment = Literal["regression", "doubly_robust"]
Controls = Literal["never", "not_yet"]
Lonely = Literal["raise", "adjust"]
ReplicateName = Literal["bootstrap", "jk1", "jk2", "brr", "fay", "sdr"]
ReplicateKind = ReplicateName | float | None
SupportOption = SupportName | Iterable[float] | Mapping[Any, Any] | None

MODELS = get_args(ModelName)
LINK_NAMES = get_args(LinkName)
SIDES = get_args(Side)
BOOTSTRAPS = get_args(BootstrapName)
INFERENCES = get_args(Inference)
QUANTITIES = get_args(Quantity)
OVERLAPS = get_args(Overlap)
ADJUSTMENTS = get_args(Adjustment)
CONTROLS = get_args(Controls)
LONELY = get_args(Lonely)
REPLICATE_KINDS = get_args(ReplicateName)
