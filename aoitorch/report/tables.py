"""Tables as CSV, terminal text, Markdown and LaTeX. Users' text is escaped in each."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from aoitorch.report.style import Style
from aoitorch.support import files

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"±": r"$\pm$", "†": r"\dag{}", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}"}


@dataclass(frozen=True)
class Table:
    """Formatted cells for people to read, which can be shown in any of three notations."""

    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""  # above the table on the terminal, and at its foot in LaTeX

    def plain(self) -> str:
        """Terminal text, with the first column aligned left and the others right."""
        rows = [self.heading, *self.rows]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = (
            "  ".join(["", a.ljust(first), *map(str.rjust, rest, widths)]) for a, *rest in rows
        )
        return f"{self.caption}\n" * bool(self.caption) + "\n".join(map(str.rstrip, lines))

    def markdown(self) -> str:
        """A GitHub table. Unlike an entity, an escaped `|` works in a code span too."""
        cells = ([cell.replace("|", r"\|") for cell in row] for row in [self.heading, *self.rows])
        heading, *body = (f"| {' | '.join(row)} |" for row in cells)
        return "\n".join([heading, "|" + "---|" * len(self.heading), *body])

    def latex(self, style: Style) -> str:
        """A `tabular` for the booktabs package."""

        def typeset(text: str) -> str:
            pieces = enumerate(style.split(text))
            return "".join(each if i % 2 else _escape(each) for i, each in pieces)

        heading, *body = (" & ".join(map(typeset, r)) + r" \\" for r in [self.heading, *self.rows])
        columns = len(self.heading)
        begin = rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}"
        foot = rf"\multicolumn{{{columns}}}{{l}}{{\footnotesize {typeset(self.caption)}}} \\"
        lines = [begin, r"\toprule", heading, r"\midrule", *body, r"\bottomrule", foot]
        return "\n".join([*lines, r"\end{tabular}", ""])


def write_csv(path: Path, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write unformatted values, row by row. None and NaN become empty cells."""
    with files.atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_cell, heading))
        writer.writerows(map(_cell, row) for row in rows)
        text.detach()


def write_latex(path: Path, tables: Iterable[Table], style: Style) -> None:
    """Write the tables to one file, one below the other."""
    files.write_text(path, "\n".join(table.latex(style) for table in tables))


def _cell(value: object) -> object:
    if isinstance(value, str):
        value = re.sub(r"[\r\n\t]", " ", value)
        # A spreadsheet may also split at semicolons, so what follows one is guarded too.
        return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", value)
    return None if isinstance(value, float) and math.isnan(value) else value


def _escape(text: str) -> str:
    return re.sub(r"[\\~^±†<>|\[&%$#_{}]", lambda m: LATEX.get(m[0], "\\" + m[0]), text)
