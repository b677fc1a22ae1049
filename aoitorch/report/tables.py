"""Tables as CSV, terminal text, Markdown and LaTeX. In each, users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from aoitorch.report.style import Style
from aoitorch.support import files

Rows = Sequence[Sequence[str]]  # the first is the heading
LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"±": r"$\pm$", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}"}


def write_csv(path: Path, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """None and NaN become empty cells."""
    with files.atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_cell, heading))
        writer.writerows(map(_cell, row) for row in rows)
        text.detach()


def plain(rows: Rows) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def markdown(rows: Rows) -> str:
    """A table as GitHub reads it. Unlike an entity, an escaped `|` works in a code span too."""
    cells = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    lines = [f"| {' | '.join(row)} |" for row in cells]
    return "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])


def latex(rows: Rows, note: str, style: Style) -> str:
    """A `tabular` for the booktabs package, with a note at its foot."""

    def typeset(text: str) -> str:
        return "".join(each if i % 2 else _escape(each) for i, each in enumerate(style.split(text)))

    heading, *body = (" & ".join(map(typeset, row)) + r" \\" for row in rows)
    columns = len(rows[0])
    begin = rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}"
    foot = rf"\multicolumn{{{columns}}}{{l}}{{\footnotesize {typeset(note)}}} \\"
    lines = [begin, r"\toprule", heading, r"\midrule", *body, r"\bottomrule", foot]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _cell(value: object) -> object:
    if isinstance(value, str):
        value = re.sub(r"[\r\n\t]", " ", value)
        # A spreadsheet may also split at semicolons, so what follows one is guarded too.
        return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", value)
    return None if isinstance(value, float) and math.isnan(value) else value


def _escape(text: str) -> str:
    return re.sub(r"[\\~^±<>|\[&%$#_{}]", lambda m: LATEX.get(m[0], "\\" + m[0]), text)
