"""`nlap find --report`: one page that can be sent on its own."""

import io
from html import escape
from pathlib import Path

from nlap_torch.cli.find_output import block_table, heading, members, verdicts
from nlap_torch.cli.find_picture import picture
from nlap_torch.inference.results import Findings
from nlap_torch.pages import embedded, write_page


def write_report(found: Findings, file: str, path: Path) -> None:
    """Every label is escaped, so it stays text."""
    header, *rows = block_table(found)
    table = "".join(
        f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
        for tag, cells in [("th", header), *(("td", row) for row in rows)]
    )
    with picture(found) as figure:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
    listed = "".join(
        f"<p><b>Block {number}{side}:</b> {escape(', '.join(map(str, labels)))}</p>"
        for number, block in enumerate(found.blocks, 1)
        for side, labels in members(block).items()
    )
    body = [
        f"<h1>{escape(heading(found, file))}</h1>",
        f'<div class="scroll"><table>{table}</table></div>' * bool(rows),
        f"<p>{'<br>'.join(map(escape, verdicts(found)))}</p>",
        embedded(image.getvalue(), "The first blocks, each beside a few other vertices"),
        f"<h2>Members</h2>{listed}" * bool(rows),
        f"<h2>Notes</h2><ul>{''.join(f'<li>{escape(note)}</li>' for note in found.notes)}</ul>",
    ]
    write_page(path, f"Blocks of {file}", "\n".join(body))
