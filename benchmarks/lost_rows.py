"""python -m benchmarks.lost_rows: how often the warnings on lost and repeated rows are given.

In the first designs the groups lose rows alike, so that any warning is a false alarm.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from dqlib.checks.rows import row_cautions
from dqlib.sample.rows import Request, Roles

SAMPLES, SIZES = 500, (120, 600, 3000)
Draw = Callable[[np.random.Generator, int], Request]


def people(rng: np.random.Generator, rows: int, lost: list[float], schools: int = 0) -> Request:
    """Each group loses its share of the outcomes: person by person, or school by school."""
    unit = rng.integers(schools, size=rows) if schools else np.arange(rows)
    group = unit % len(lost)
    is_lost = rng.random(rows)[unit] < np.take(lost, group)
    data = pd.DataFrame({"y": np.where(is_lost, np.nan, rng.poisson(2, rows)), "g": group})
    return Request(
        data=data.assign(school=unit),
        outcome="y",
        roles=Roles(groups={"group": "g"}),
        cluster="school" if schools else None,
    )


def panel(rng: np.random.Generator, rows: int, lost: list[float]) -> Request:
    """Each group's share of the persons has no row in the second period."""
    person, period = np.divmod(np.arange(rows), 2)
    data = pd.DataFrame({"y": rng.poisson(2, rows), "g": person % 2, "t": period, "id": person})
    has_left = (period == 1) & (rng.random(rows) < np.take(lost, data["g"]))
    roles = Roles(groups={"group": "g", "period": "t"})
    return Request(data=data[~has_left], outcome="y", roles=roles, cluster="id")


DESIGNS: dict[str, Draw] = {
    "Two groups each lose 5%": partial(people, lost=[0.05] * 2),
    "Two groups each lose 30%": partial(people, lost=[0.3] * 2),
    "Six groups each lose 30%": partial(people, lost=[0.3] * 6),
    "Two groups each lose 20% of their 20 schools": partial(people, lost=[0.2] * 2, schools=40),
    "In a panel, 20% of each group leave": partial(panel, lost=[0.2] * 2),
    "One group loses 5%, the other 30%": partial(people, lost=[0.05, 0.3]),
    "In a panel, 5% of one group leave, and 30% of the other": partial(panel, lost=[0.05, 0.3]),
}


def rate(draw: Draw, rows: int, rng: np.random.Generator) -> float:
    requests = (draw(rng, rows) for _ in range(SAMPLES))
    return float(np.mean([any(row_cautions(each, each.sample, [])) for each in requests]))


def main() -> None:
    rng = np.random.default_rng(1)
    print(f"| Design | {' | '.join(f'{size:,} rows' for size in SIZES)} |")
    print("|---|" + "--:|" * len(SIZES))
    for name, draw in DESIGNS.items():
        print(f"| {name} | {' | '.join(f'{rate(draw, size, rng):.3f}' for size in SIZES)} |")


if __name__ == "__main__":
    main()
