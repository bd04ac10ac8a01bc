"""What an outcome's values are called."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dqlib.bands.steps import Array
from dqlib.errors import digits


@dataclass(frozen=True)
class Scale:
    """The outcome's name and, if it is an ordered category, the labels of 0, 1, 2, ..."""

    outcome: str = "outcome"
    labels: tuple[str, ...] = ()

    def has_label(self, value: float) -> bool:
        """A `support` or `thresholds` can bring values that no category has."""
        return value in range(len(self.labels))

    def label(self, value: float) -> str:
        return self.labels[int(value)] if self.has_label(value) else f"code {digits(value)}"

    def unlabelled(self, values: Any) -> Array:
        """The finite values that no category has."""
        return np.setdiff1d(values, [-np.inf, *range(len(self.labels)), np.inf])
