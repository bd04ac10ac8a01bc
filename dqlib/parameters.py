"""The explanation of each shared parameter, written once. A docstring takes one in as `$name`."""

import inspect
from collections.abc import Callable
from string import Template

from dqlib.errors import Arguments, Returned, check_keywords

SHARED = {
    "data": """
data : DataFrame
    A row for each person or other unit; `read_table` makes one from a file. A table of Polars or
    Arrow will do too. Rows that lack a value in a column in use are dropped, and counted in the
    result's `dropped`.
outcome : column name
    A column of numbers (a count, a score, an amount) or an ordered `pd.Categorical`. Ordered
    categories are numbered 0, 1, 2, ..., and an effect counts steps between them. Timedeltas are
    counted in days, or in a smaller unit if they are short; the result says which.
""",
    "covariates": """
covariates : str or list of column names, optional
    The characteristics to hold equal. A list, such as ``["age", "region"]``, is never
    evaluated. A formula, such as ``"age + I(age**2) + C(region)"``, is run as Python code, so
    take none from a source that you do not trust. Text columns are categories, and a constant
    is always included.
""",
    "adjustment": """
adjustment : {"regression", "doubly_robust"}
    How the covariates are held equal. "regression" is the paper's distribution regression, which
    needs the formula to be right. "doubly_robust" also weights by the propensity score, and adds
    the curves and interactions that the data call for. Use it with ``inference="refined"``.
""",
    "model": """
model : {"logit", "probit", "cloglog", "cauchit", "linear", "poisson_link", "poisson"}
    How the outcome depends on the covariates. The first six are distribution regression, which
    fits a yes-or-no regression with this link for "outcome at most t" at each threshold t. They
    seldom differ much, so keep "logit" unless you want to check that. "poisson" is Poisson
    regression, which fits real counts badly as a rule; "poisson_link" contains it as a special
    case, so that `compare` can test it.
""",
    "inference": """
inference : {"paper", "refined"}
    How estimates and draws become bands and tests. "paper" is the published method. "refined" is
    the better choice for new work: its tests find effects that the paper's miss, its bands keep
    their level with few rows or clusters, and its effect bands are often shorter. Where the data
    cannot bound a quantile, a refined band is open-ended.
""",
    "design": """
weights : column name, optional
    Sampling weights. Give them if the rows had unequal chances of being in the sample.
frequencies : column name, optional
    How many observations each row stands for, as in a table of counts. The result is that of the
    rows repeated so many times. As `weights`, the counts would make the sample seem tiny.
cluster : column name or list of column names, optional
    The household, school or other unit that was sampled or treated as a whole. Without it, rows
    count as independent, and the bands are too narrow if they are not. Several columns, such
    as ``["school", "class"]``, name a cluster together.
strata : column name, optional
    The parts of the population, such as regions, in each of which a separate sample was drawn.
    Clusters are nested in strata, so cluster 1 of one stratum is not cluster 1 of another. Each
    stratum needs two clusters, or two rows if there is no `cluster`.
lonely : {"raise", "adjust"}
    What to do with a stratum that has only one cluster: stop and say so, or compare that cluster
    with the whole sample in place of its stratum, which tends to make the bands a little wide.
replicates : list of column names or str, optional
    The replicate weights that an agency publishes in place of `strata` and `cluster`: their
    columns, or a regular expression that their whole names match, such as ``"PWGTP[0-9]+"``.
    They are full weights, like `weights`, and not factors to multiply it by.
replicate_kind : {"bootstrap", "jk1", "jk2", "brr", "fay", "sdr"} or float
    How the `replicates` were made, as the survey's guide says: by a bootstrap, an unstratified or
    a paired jackknife, balanced repeated replication, Fay's variant of it, or successive
    differences. A number is the s in: variance = s * sum((replicate - estimate)**2).
fay : float, default 0.5
    With ``replicate_kind="fay"``, the share of its weight that a row keeps when a replicate
    weights it down.
subset : dict or boolean Series, optional
    The rows to analyse, as in ``{"race": ["White", "Black"], "sex": "female"}``,
    ``{"age": {">=": 65}}`` or ``data["age"] >= 65``. A labelled value can be named by its code.
    Use it in place of filtering a survey's table, as the design must still count the rows that
    are left out. It is never evaluated as code.
""",
    "thresholds": """
thresholds : int or list of numbers, optional
    The outcome values at which the distribution functions are estimated, or how many to place
    at evenly spaced quantiles. The default is every value, or a fine grid if there are very
    many. Ask for fewer to make a slow fit faster; quantiles are then rounded up to the grid.
""",
    "support": """
support : {"auto", "integers", "observed", "continuous"}, list of numbers, or dict
    The values that the outcome can take; all others are struck from the bands. "auto" takes the
    integers for whole numbers, the observed values if nearly all of them repeat, and otherwise
    all numbers. List the values if you know them, as in ``range(11)`` for a test with ten
    questions. A dict gives each distribution a support of its own.
""",
    "bands": """
quantile_range : (float, float), default (0.05, 0.95)
    The probabilities over which the bands hold and the tests run. A narrower range gives
    slightly tighter bands, and suits a small sample, which has few rows in its tails.
level : float, default 0.95
    The probability that all the bands hold their whole functions at once.
shape : {"rearrange", "isotonic", "intersect"} or float
    How an estimated distribution function that dips somewhere is made nondecreasing.
    "rearrange" sorts its values, and there is seldom a reason to change that. "isotonic" takes
    the nearest nondecreasing function, and a number from 0 to 1 is its weight in a mix of the
    two. "intersect" gives the tightest band, which can be empty if the model is wrong.
""",
    "resampling": """
bootstrap : {"bayesian", "empirical", "multiplier", "jackknife", "auto"} or array
    How the sample is reweighted to measure sampling error. "bayesian" gives each cluster a
    random positive weight, and so never loses a rare category. "empirical" is the classical
    resampling with replacement. "multiplier" approximates each refit, and is much faster on
    large data. "jackknife" deletes each of up to 60 groups of clusters in turn; use it with
    ``inference="refined"`` if a model has few rows for each coefficient. "auto" is the jackknife
    for up to 60 clusters, and otherwise "bayesian". An array (draws, rows of `data`) holds a
    bootstrap's own weights, which multiply `weights` and set the number of draws.
draws : int, default 1000
    The number of bootstrap draws. More make the bands depend less on the seed, and 200 will do
    for a first look.
seed : int, optional
    Give one to get the same bands again. Without it, one is drawn and kept as `seed`.
""",
    "overlap": """
overlap : {"raise", "drop", "trim"}
    What to do with rows whose covariates are unlike those of any row in a group that the model
    is fitted on: stop and say so, or drop them, which changes whom the result describes.
    "trim" drops them, and also the rows whose covariates such a group hardly has: those whose
    estimated chance of being in it is below 0.1, or below a fifth of its share if that is less.
""",
    "running": """
n_jobs : int, optional
    The number of cores to use; all by default. It changes no result.
progress : bool, default True
    Whether work that takes over two seconds shows a progress bar.
""",
}


def explained(
    function: Callable[Arguments, Returned], advice: str = ""
) -> Callable[Arguments, Returned]:
    """Fill in a function's docstring, and answer an unknown keyword with the valid ones."""
    if docstring := inspect.getdoc(function):  # Python's -OO strips them
        entries = {name: text.strip() for name, text in SHARED.items()}
        function.__doc__ = Template(docstring).substitute(entries)
    return check_keywords(function, advice)
