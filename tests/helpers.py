"""Small things that several test files need."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
HOSTILE = ["<b>", "50% & $x_1$", "=1+1"]


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def covers(band, truth, at):
    """Whether a band holds the values `truth` at the points `at`."""
    return bool(np.all((band.lower(at) <= truth + 1e-9) & (truth - 1e-9 <= band.upper(at))))


def assert_same(a, b, part="estimates", atol=1e-9):
    first, second = (list(getattr(fit, part).values()) for fit in (a, b))
    np.testing.assert_allclose(first, second, rtol=0, atol=atol)
