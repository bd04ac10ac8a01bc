"""What notebooks draw with. It lives in `dqlib.report`."""

from dqlib.report.plots import draw_histogram, draw_together
from dqlib.report.style import PALETTE, note_level, panels, plain, share_heights

__all__ = [
    "PALETTE",
    "draw_histogram",
    "draw_together",
    "note_level",
    "panels",
    "plain",
    "share_heights",
]
