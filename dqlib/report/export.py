"""A table as a DataFrame, and as a file for LaTeX, Word, a browser or a spreadsheet."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from dqlib.errors import InputError
from dqlib.files.write import as_csv, atomically, write_text
from dqlib.report.layout import PRINT_WIDTH, Column, Table, as_html, as_latex, families, typeset

PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Table</title>
<style>
body {{font-family: serif; margin: 2em}}
div.dq-table {{display: inline-block}}
div.dq-table p {{width: 0; min-width: 100%}}
table {{border-collapse: collapse; border-block: 2px solid; margin-bottom: 1em}}
thead {{border-bottom: 1px solid}}
th, td {{padding: .15em .7em}}
td {{white-space: nowrap}}
</style>
{table}
</html>
"""


def as_frame(table: Table) -> pd.DataFrame:
    """Rows go by their section and their name, and columns by their family and their heading."""
    sections, section = table.sections, ""
    index, kept = [], []
    for place, name in enumerate(table.rows):
        if place in sections:
            section = name
        else:
            index.append((section, name))
            kept.append([cells[place] for _, _, cells in table.columns])
    columns = pd.MultiIndex.from_tuples([column[:2] for column in table.columns])
    frame = pd.DataFrame(kept, index=pd.MultiIndex.from_tuples(index), columns=columns)
    frame.attrs["note"] = table.note
    return frame


def write_table(path: str | PathLike[str], table: Table) -> None:
    """The file's ending chooses its format."""
    if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in WRITERS:
        raise InputError(f"path={path!r} must name a file that ends in .tex, .docx, .html or .csv.")
    columns = [(family, own, [*map(typeset, cells)]) for family, own, cells in table.columns]
    WRITERS[Path(path).suffix.lower()](Path(path), replace(table, columns=columns))


def _write_latex(path: Path, table: Table) -> None:
    write_text(path, as_latex(table))


def _write_html(path: Path, table: Table) -> None:
    write_text(path, PAGE.format(table=as_html(table)))


def _write_csv(path: Path, table: Table) -> None:
    frame = as_frame(table)
    frame.columns = [f"{family}: {heading}" for family, heading in frame.columns]
    frame = frame.reset_index(names=["section", "row"], allow_duplicates=True)
    frame.loc[len(frame)] = ["Note", table.note, *[""] * len(table.columns)]
    write_text(path, "\ufeff" + as_csv(frame))  # the mark tells Excel that this is UTF-8


def _write_word(path: Path, table: Table) -> None:
    import docx
    from docx.shared import Inches, Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    page = document.sections[0]
    page.left_margin = page.right_margin = Inches(1)
    style = document.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", Pt(10)
    style.paragraph_format.space_after = Pt(1)
    style.paragraph_format.line_spacing = 1
    for position, panel in enumerate(table.panels(PRINT_WIDTH, table.heading_width(PRINT_WIDTH))):
        if position:
            document.add_paragraph()  # or Word would join the two
        stub = Inches(min(0.075 * table.stub_width, 3))
        others = min((Inches(6.5) - stub) // len(panel), Inches(2.4))
        _add_word_panel(document, table, panel, widths=[stub, *[others] * len(panel)])
    document.add_paragraph().add_run(table.note).font.size = Pt(8.5)
    with atomically(path) as scratch:
        document.save(str(scratch))


def _add_word_panel(
    document: Any, table: Table, panel: Sequence[Column], widths: list[int]
) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    def fill(cell: Any, text: str, *, centred: bool = True, italic: bool = False) -> None:
        (paragraph,) = cell.paragraphs
        paragraph.add_run(text).italic = italic
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if centred else WD_ALIGN_PARAGRAPH.LEFT

    grid = document.add_table(rows=0, cols=len(widths))
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = width
    shared, own, *body = (grid.add_row().cells for _ in range(2 + len(table.rows)))
    start = 1
    for family, members in families(panel):
        fill(shared[start].merge(shared[start + len(members) - 1]), family)
        start += len(members)
    for cell, (_, heading, _) in zip(own[1:], panel, strict=True):
        fill(cell, heading)
    sections = table.sections
    for place, (stub, *cells) in enumerate(body):
        if place in sections:
            fill(stub.merge(cells[-1]), table.rows[place], centred=False, italic=True)
            continue
        fill(stub, table.rows[place], centred=False)
        for cell, (_, _, texts) in zip(cells, panel, strict=True):
            fill(cell, texts[place])
    for row, side in ((0, "top"), (1, "bottom"), (-1, "bottom")):
        # python-docx has no call for a cell's borders.
        rule = f'<w:tcBorders {nsdecls("w")}><w:{side} w:val="single" w:sz="6"/></w:tcBorders>'
        for cell in document.element.xpath("//w:tbl")[-1].tr_lst[row].tc_lst:
            cell.get_or_add_tcPr().append(parse_xml(rule))


WRITERS = {".tex": _write_latex, ".docx": _write_word, ".html": _write_html, ".csv": _write_csv}
