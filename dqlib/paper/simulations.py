"""The modules of the paper's simulations, by the path that released notebooks import."""

from dqlib.paper import designs, rivals, simulation, tables

__all__ = ["designs", "rivals", "simulation", "tables"]
