"""Words, tables and plots. They read the bands, and call things what the analysis calls them.

cautions            the reasons to distrust a result's bands
subject             a result's bands and tests, under their names; the rest starts from it
labels              the words that stand for a column or a group
verdict, size       sentences on whether and where, and on how large, made of `phrases`
describe, methods   the findings in order, and what else a report says
tables, layout      what the tables hold, and how they are set in text, HTML and LaTeX
journal, export     the table for a paper, and its files; `latex` keeps users' text as text
figure, plots       a whole result, and single bands; with `effect_plots`, `style` and `fonts`, the
                    only ones that load matplotlib
"""
