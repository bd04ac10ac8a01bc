"""A figure's fonts: embedded as journals ask, and with a glyph for each of the user's letters."""

import warnings
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ft2font import StyleFlags
from matplotlib.text import Text

TRUETYPE: dict[Any, int] = {"pdf.fonttype": 42, "ps.fonttype": 42}


class TrueTypeFigure(Figure):
    """It saves its fonts as TrueType. Many journals refuse Type 3, which matplotlib prefers."""

    def savefig(self, fname: Any, **options: Any) -> None:
        from matplotlib.backends.backend_pdf import PdfPages  # slow to import

        # PdfPages writes its fonts when it is closed, and they must be of the kind that was drawn.
        can_choose = not isinstance(fname, PdfPages) and all(map(_is_truetype, self.findobj(Text)))
        with matplotlib.rc_context(TRUETYPE if can_choose else {}):
            super().savefig(fname, **options)

    def _repr_mimebundle_(self, **_: Any) -> None:
        """Once a notebook has shown it, it must not be drawn again when the cell ends."""
        if "inline" in matplotlib.get_backend():
            plt.close(self)


def _is_truetype(text: Text) -> bool:
    """Other fonts, such as Noto CJK, are blank in some readers if they are embedded as such."""
    if text.get_text().isascii():
        return True
    face = text.get_fontproperties().copy()
    for family in text.get_fontfamily():
        face.set_family(family)
        font = font_manager.get_font(font_manager.findfont(face))
        profile = font.get_sfnt_table("maxp")
        if profile is None or profile["version"] != (1, 0):  # no TrueType outlines
            return False
    return True


def find_fonts(drawing: Artist) -> None:
    """Set letters that the usual font lacks in an installed font that has them, or else warn."""
    unknown: set[str] = set()
    for text in drawing.findobj(Text):
        if text.get_text().isascii():
            continue
        usual = font_manager.findfont(text.get_fontproperties())
        lacking = frozenset(text.get_text()) - _letters_in(usual, text.get_text()) - {"\n"}
        while lacking and (path := _best_font(lacking)):
            text.set_fontfamily([*text.get_fontfamily(), font_manager.get_font(path).family_name])
            found = _letters_in(path, lacking)
            face = text.get_fontproperties().copy()
            face.set_family(text.get_fontfamily()[-1])
            if found - _letters_in(font_manager.findfont(face), found):  # its bold face lacks them
                text.set(fontweight="normal", fontstyle="normal")
            lacking -= found
        unknown |= lacking
    if unknown:
        warnings.warn(
            f"The font {font_manager.get_font(usual).family_name} lacks the characters "
            f"{' '.join(sorted(unknown)[:10])}, and so does every other that is installed. They "
            "will show as boxes. Give other words with labels=, or install a font for their "
            "script, such as one of the Noto family, and start Python again.",
            stacklevel=5,
        )


def _letters_in(path: str, letters: Iterable[str]) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):  # it was removed, or cannot be read
        return set()
    return {letter for letter in letters if font.scalable and font.get_char_index(ord(letter))}


@cache
def _best_font(letters: frozenset[str]) -> str | None:
    """The file that has the most of these letters; of several, one in TrueType."""
    known = {font.fname for font in font_manager.fontManager.ttflist}
    # matplotlib's list lacks the fonts that were installed after its first run.
    paths = known.union(font_manager.findSystemFonts())
    # The "Last Resort" has a box for everything.
    usable = sorted(path for path in paths if "lastresort" not in Path(path).name.lower())

    def merit(path: str) -> tuple[int, bool]:
        # A family is asked for by name, so a letter that only its italic face has would not show.
        found = _letters_in(path, letters)
        is_regular = bool(found) and font_manager.get_font(path).style_flags == StyleFlags.NORMAL
        return len(found) * is_regular, path.endswith(".ttf")

    best = max(usable, key=merit)
    if not merit(best)[0]:
        return None
    # A family's name finds its regular face, so all its faces must be known.
    family = font_manager.get_font(best).family_name
    for path in set(usable) - known:
        if _letters_in(path, letters) and font_manager.get_font(path).family_name == family:
            font_manager.fontManager.addfont(path)
    return best
