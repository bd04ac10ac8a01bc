"""Users' text in LaTeX: what pdflatex can set with no package, and a word on what it cannot."""

import re
import unicodedata

GREEK = {
    "αβγδεζηθικλμ": "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu",
    "νξπρστυφχψω": "nu xi pi rho sigma tau upsilon varphi chi psi omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
}
SIGNS = {"≤≥≠≈∞": "leq geq neq approx infty"}
ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        **{
            character: f"$\\{name}$"
            for characters, names in (GREEK | SIGNS).items()
            for character, name in zip(characters, names.split(), strict=True)
        },
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "−": "$-$",
    }
)
#: Beyond ASCII, pdflatex sets most of the Latin letters and some signs as they are.
AS_THEY_ARE = {*map(chr, range(0xA0, 0x17F)), *"ȘșȚț–—‘’“”…•†‡‰€™→←"} - {
    *"«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų"
}
NEEDS = """\
% This file needs LuaLaTeX or XeLaTeX: by default, pdflatex cannot set {letters}
% Put \\usepackage{{fontspec}} and \\setmainfont{{...}} in the preamble, with a font that has them.
% DejaVu Serif has Latin, Greek and Cyrillic letters.
"""


def escape(text: str) -> str:
    text = re.sub(r"\s|[\x00-\x1f\x7f-\x9f]", " ", unicodedata.normalize("NFC", text))
    text = re.sub(r'(?<![^\s(])"', "“", text).replace('"', "”")  # TeX has no straight ones
    text = re.sub("-(?=-)", "-{}", text.translate(ESCAPES))  # two would become a dash
    return re.sub(r"^ *(?=[\[*(])", "{}", text)  # they would extend the command before


def requirements(latex: str) -> str:
    """A comment for the top of a file, on what it takes to compile."""
    others = sorted({each for each in latex if not each.isascii()} - AS_THEY_ARE)
    engine = NEEDS.format(letters=" ".join(others[:12])) if others else ""
    return engine + "% The preamble needs \\usepackage{booktabs}.\n"
