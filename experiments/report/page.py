"""A report's sections, as one self-contained HTML page and as Markdown."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import jinja2

from experiments.report.drawing import Drawing
from experiments.report.table import Table, escaped
from experiments.store import StoredRun

#: Marks the pages that a report wrote, and so may replace.
MARK = "<!-- Written by python -m experiments.report -->"
_ABOUT = (
    "A number is our measurement unless it is labelled as the paper's (arXiv:2606.08993). The "
    "*gap* is how far a point's cost lies from the optimum. `report.html` also has the "
    "provenance, and `python -m experiments.report` on this folder makes every table in "
    "LaTeX and every figure as a PDF."
)
Item = Table | Drawing


class Section(NamedTuple):
    title: str
    shown: Sequence[Item]
    #: On the page, but closed until the reader opens them.
    folded: Sequence[Item] = ()
    #: Not on the page, and written as CSV alone.
    only_csv: Sequence[Table] = ()
    text: str = ""

    @property
    def items(self) -> list[Item]:
        return [*self.shown, *self.folded]


def html(
    title: str, sections: list[Section], runs: list[StoredRun], out: Path, pngs: dict[str, bytes]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    recorded = "settings", "builds", "prepared", "tolerances", "warm_up_s"
    records = [
        {
            "folder": run.folder.relative_to(out).as_posix()
            if run.folder.is_relative_to(out)
            else str(run.folder),
            "name": run.name,
            "seed": run.settings["seed"],
            "details": json.dumps({key: run.manifest.get(key) for key in recorded}, indent=1),
            **run.manifest["provenance"],
        }
        for run in runs
    ]
    images = {name: base64.b64encode(png).decode() for name, png in pngs.items()}
    template = environment.get_template("report.html.jinja")
    return template.render(mark=MARK, title=title, sections=sections, images=images, runs=records)


def readme(title: str, sections: list[Section]) -> str:
    lines = [MARK, f"# {title}", _ABOUT]
    for section in sections:
        lines += [f"## {section.title}", escaped(section.text), *map(_in_place, section.shown)]
        if section.folded:
            lines.append("<details><summary>More tables and figures</summary>")
            lines += [*map(_in_place, section.folded), "</details>"]
    if unseen := [table for section in sections for table in section.only_csv]:
        links = (f"- [{escaped(table.title)}]({_csv(table)})" for table in unseen)
        lines += ["## More tables, as CSV", "\n".join(links)]
    return "\n\n".join(filter(None, lines)) + "\n"


def _csv(table: Table) -> str:
    return quote(f"tables/{table.name}.csv")


def _in_place(item: Item) -> str:
    if isinstance(item, Drawing):
        caption = escaped(item.caption)
        return f"![{caption}]({quote(f'figures/{item.name}.png')})\n\n{caption}"
    return f'<a id="{quote(item.name)}"></a>\n\n{item.markdown(3).strip()}\n\n([CSV]({_csv(item)}))'
