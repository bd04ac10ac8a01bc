"""The numbers that follow from a result's draws: its bands, its tests and its effect sizes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dqlib.bands.algorithm import JointBands, Problem, joint_bands
from dqlib.bands.binned import WHOLE, Range
from dqlib.bands.hypotheses import EffectTests
from dqlib.bands.magnitudes import Magnitudes
from dqlib.bands.overall import OverallTests
from dqlib.bands.quantities import Intervals
from dqlib.bands.refined import refined_bands
from dqlib.bands.steps import Array, carry_forward
from dqlib.diagnostics import SideEffect
from dqlib.options import BandOptions
from dqlib.record import Structure
from dqlib.sample.sampling import Size


@dataclass(frozen=True, eq=False, kw_only=True)
class Inferences:
    """Each is worked out when it is first asked for."""

    thresholds: Array
    estimates: Mapping[Hashable, Array]
    draws: Mapping[Hashable, Array]
    structure: Structure
    options: BandOptions

    @cached_property
    def problem(self) -> Problem:
        keys, structure, options = list(self.estimates), self.structure, self.options
        return Problem(
            thresholds=self.thresholds,
            estimates={key: carry_forward(self.estimates[key]) for key in keys},
            draws={key: carry_forward(self.draws[key]) for key in keys},
            identified={key: int(np.isfinite(self.estimates[key]).sum()) for key in keys},
            supports=structure.observed.supports(options.support, keys, options.quantile_range[1]),
            contrasts=structure.contrasts,
            quantile_range=options.quantile_range,
            shape=options.shape,
            information=structure.sizes,
            same_outcomes=structure.same_outcomes,
            sample_values=structure.observed.values if structure.on_sample_values else None,
        )

    @cached_property
    def bands(self) -> JointBands:
        construct = refined_bands if self.options.inference == "refined" else joint_bands
        return construct(self.problem, self.options.level)

    @cached_property
    def tests(self) -> EffectTests:
        return EffectTests(self.problem, self.options.level, self.bands)

    @cached_property
    def magnitudes(self) -> Magnitudes:
        return Magnitudes(problem=self.problem, level=self.options.level, bands=lambda: self.bands)

    @cached_property
    def overall(self) -> OverallTests:
        return OverallTests(self.magnitudes)

    def beside(self, effects: Sequence[SideEffect]) -> "Inferences":
        """Those of other effects on the same outcome, which come from the same draws."""
        sides = {each.name: (f"{each.name}, with", f"{each.name}, without") for each in effects}
        curves, sizes = dict[Hashable, Array](), dict[Hashable, Size]()
        for each in effects:
            for key, values in zip(sides[each.name], (each.first, each.second), strict=True):
                curves[key], sizes[key] = values.astype(float), each.size
        is_by_key = isinstance(self.options.support, Mapping)
        return Inferences(
            thresholds=self.thresholds,
            estimates={key: values[0] for key, values in curves.items()},
            draws={key: values[1:] for key, values in curves.items()},
            structure=replace(self.structure, contrasts=sides, sizes=sizes),
            options=replace(self.options, support="auto") if is_by_key else self.options,
        )

    @cached_property
    def is_binary(self) -> bool:
        """Whether the outcome has two values, so that the share of the higher one says it all."""
        structure, labels = self.structure, self.structure.scale.labels
        values = range(len(labels)) if labels else structure.observed.values
        thresholds = self.thresholds
        if len(values) != 2 or not np.any((values[0] <= thresholds) & (thresholds < values[1])):
            return False
        is_seen = structure.observed.by_key is not None and not structure.parametric
        is_whole = all(band.estimate(values[1]) > 1 - 1e-6 for band in self.bands.cdf.values())
        return is_whole and (is_seen or list(values) == [0, 1])

    @property
    def higher_value(self) -> float:
        """Of two."""
        return 1 if self.structure.scale.labels else float(self.structure.observed.values[-1])

    @cached_property
    def effects_on_ones(self) -> dict[str, Intervals]:
        """For an outcome with two values, each effect on the share with the higher one."""
        place = np.searchsorted(self.thresholds, self.higher_value) - 1
        return self.magnitudes.shares_above(int(place))

    @property
    def compared_ranges(self) -> list[Range]:
        """The ranges over which subgroups are compared.

        With two values, one and the same difference in shares lies at other quantiles where the
        shares are higher. Only its average over all of them is that difference.
        """
        return [WHOLE] if self.is_binary else self.magnitudes.usual_ranges
