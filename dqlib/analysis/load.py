"""Opening a saved result."""

from os import PathLike

import numpy as np

from dqlib.files import saved
from dqlib.result import BAND_OPTIONS, Result
from dqlib.saving import unpack
from dqlib.upgrades import upgraded


def load(path: str | PathLike[str]) -> Result:
    """Open a result that `Result.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        The file. Nothing in it is run. One that is damaged, or from a newer release, is refused.

    Returns
    -------
    Result

    Examples
    --------
    >>> import tempfile, dqlib as dq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dq.quantiles(dq.example_data(), "visits", draws=200, seed=1).save(f"{folder}/fit.dq")
    ...     dq.load(f"{folder}/fit.dq").n_obs
    20190
    """
    with saved.opened(path) as (header, arrays):
        header = upgraded(header, arrays)
        keys = header["keys"]
        expected = len(keys), len(arrays["thresholds"])
        if not arrays["estimates"].shape == arrays["draws"].shape[::2] == expected:
            raise ValueError("its arrays do not fit together")
        _check_numbers(arrays, may_stop=header["attained"] == 0)
        return Result(
            thresholds=arrays["thresholds"],
            estimates=dict(zip(keys, arrays["estimates"], strict=True)),
            draws=dict(zip(keys, arrays["draws"], strict=True)),
            record=unpack(header, arrays, keys),
            **{name: header[name] for name in BAND_OPTIONS},
        )


def _check_numbers(arrays: saved.Arrays, *, may_stop: bool) -> None:
    """NaN has one use: from some threshold on, in a distribution's estimate and all its draws."""
    unknown = np.logical_or.accumulate(np.isnan(arrays["estimates"]), axis=1) & may_stop
    unknown[:, 0] = False
    expected = {"estimates": unknown, "draws": unknown[:, None]}
    for name, array in arrays.items():
        if (np.isnan(array) != expected.get(name, False)).any():
            raise ValueError("an array holds values that are not finite")
