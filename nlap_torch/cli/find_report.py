"""`nlap find --report`: one page that can be sent on its own."""

import io
from html import escape
from pathlib import Path

from nlap_torch.cli.find_output import (
    BlockTable,
    block_table,
    heading,
    labels_by_side,
    members_title,
    other_notes,
    verdicts,
)
from nlap_torch.cli.find_picture import picture
from nlap_torch.find.results import Findings
from nlap_torch.pages import embedded, write_page

# Lower than for a picture on its own, since the page holds it as text.
_DOTS_PER_INCH = 130


def write_report(found: Findings, file: str, path: Path) -> None:
    """Every label is escaped, so it stays text."""
    parts = [f"<h1>{escape(heading(found, file))}</h1>"]
    if found.blocks:
        parts.append(_table(block_table(found)))
    parts.append(f"<p>{'<br>'.join(map(escape, verdicts(found)))}</p>")
    parts.append(_image(found))
    if found.blocks:
        parts.append(f"<h2>Members</h2>{_members(found)}")
    parts.append(f"<h2>Notes</h2><ul>{_elements('li', other_notes(found))}</ul>")
    write_page(path, f"Blocks of {file}", "\n".join(parts))


def _elements(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _table(table: BlockTable) -> str:
    header = f"<tr>{_elements('th', table.header)}</tr>"
    rows = "".join(f"<tr>{_elements('td', row)}</tr>" for row in table.rows)
    return f'<div class="scroll"><table>{header}{rows}</table></div>'


def _image(found: Findings) -> str:
    png = io.BytesIO()
    with picture(found) as figure:
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH)
    return embedded(png.getvalue(), "The first blocks, each beside a few other vertices")


def _members(found: Findings) -> str:
    paragraphs = []
    for number, block in enumerate(found.blocks, 1):
        for side, labels in labels_by_side(block).items():
            names = escape(", ".join(map(str, labels)))
            paragraphs.append(f"<p><b>{members_title(number, side)}</b> {names}</p>")
    return "".join(paragraphs)
