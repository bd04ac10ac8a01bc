"""The modules that score a run, by the path that released notebooks import."""

from dqlib.paper import claims, findings, scorecard

__all__ = ["claims", "findings", "scorecard"]
