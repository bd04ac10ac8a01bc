"""The size limits. A request past one of them is refused before any fit."""

MAX_GROUPS = 50
MAX_COLUMNS = 1_000
MAX_THRESHOLDS = 2_000
MAX_DRAWS = 100_000
MAX_COUNT = 10**9  # under the Poisson models
MAX_OBSERVATIONS = 10**12  # that frequencies may stand for
MAX_REPLICATED = 400_000_000  # replicate weights x rows; the national ACS file has 272 million
MAX_STORED = 50_000_000  # numbers in the result's draws
MAX_WORKING = 250_000_000  # numbers in any one working array
