"""The look of every HTML page. A page holds its own pictures, and runs no script."""

import base64
from html import escape
from pathlib import Path

from nlap_torch.files import write_atomically

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; max-height: 60rem; }
nav a { margin-right: .6rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: .8rem 0; font-size: .9rem; }
th, td { padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #e4e4e4; }
summary { cursor: pointer; color: #0072B2; }
"""


def embedded(png: bytes, description: str) -> str:
    """An `<img>` element that holds the picture itself."""
    content = base64.b64encode(png).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{content}">'


def write_page(path: Path, title: str, body: str) -> None:
    """Write a whole page. `body` is HTML, in which the caller has escaped users' text."""
    head = (
        '<meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title>"
        f"<style>{_STYLE}</style>"
    )
    page = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
    write_atomically(path, page)
