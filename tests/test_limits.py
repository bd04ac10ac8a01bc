"""A request that is far past a limit is refused before it takes the memory or the time."""

import subprocess
import sys

import pytest

PROGRAM = """
import itertools, resource
import numpy as np, pandas as pd
import dqlib as dq

rng = np.random.default_rng(1)
data = pd.DataFrame(rng.normal(size=(20_000, 30))).add_prefix("x")
data = data.assign(y=rng.poisson(2, len(data)), g=data.index % 2)
fit = dq.quantiles(data, "y", draws=200, seed=1)
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 500 * 10**6,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

vast, names = range(10**10), list(data.columns[:30])
options = [
    *({name: vast} for name in ("thresholds", "support")),
    {"thresholds": itertools.count()},
    {"support": {0: range(10**30)}},
    {"subset": {"y": vast}},
    {"replicates": vast, "replicate_kind": "sdr"},
]
formulas = [
    *("bs(x0, df=5000)", "bs(x0, 50 * 100)", "cr(x0, df=5000)", "poly(x0, 5000)"),
    *("bs(x0, knots=np.linspace(-1, 1, 5000))", "bs(x0, df=200):bs(x1, df=200)"),
    *(f"({' + '.join(names)})**5", "*".join(names), "(x0 + x1)**40"),
]
for each in (*options, *({"covariates": formula} for formula in formulas)):
    try:
        dq.quantile_effect(data, "y", "g", **each)
    except dq.InputError as error:
        assert "limit" in str(error), error
    else:
        raise AssertionError(each)
try:
    fit.replace(support=vast)
except dq.InputError:
    print("all refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
@pytest.mark.slow
def test_vast_requests_are_refused_under_a_cap_on_memory():
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=False
    )
    assert run.stdout == "all refused\n", run.stderr
