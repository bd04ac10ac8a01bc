"""The modules for the paper's data, by the path that released notebooks import."""

from dqlib.paper import datasets, schema, sources, stand_in

__all__ = ["datasets", "schema", "sources", "stand_in"]
