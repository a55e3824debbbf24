"""One self-contained HTML page for a set of studies."""

import base64
from html import escape
from pathlib import Path

import pandas as pd

from nlap_torch.files import write_atomically
from nlap_torch.studies.context import Report
from nlap_torch.studies.evaluation import Evaluation, study_module

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; max-height: 30rem; }
nav a { margin-right: .6rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: .8rem 0; font-size: .9rem; }
th, td { padding: .2rem .8rem; text-align: left; border-bottom: 1px solid #e4e4e4; }
summary { cursor: pointer; color: #0072B2; }
"""


def write_report(evaluation: Evaluation, reports: dict[str, Report]) -> Path:
    """Figures are embedded, so the page can be sent on its own."""
    links = " ".join(f'<a href="#{name}">{name}</a>' for name in reports)
    sections = "\n".join(_section(evaluation, name, report) for name, report in reports.items())
    path = evaluation.folder / "report.html"
    write_atomically(
        path,
        f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>nlap-torch report</title><style>{_STYLE}</style></head><body>
<h1>Nonlinear Laplacians: our results beside the paper's</h1>
<p>σ: <code>{escape(evaluation.source)}</code>. Model: {escape(evaluation.title)}.
Seed: {evaluation.settings.seed}. The paper is Yuxin Ma and Dmitriy Kunisky, <em>Nonlinear
Laplacians: Tunable principal component analysis under directional prior information</em>,
arXiv:2505.12528. “Theorem” marks its formula for n → ∞, evaluated for this σ.</p>
<nav>{links}</nav>
{sections}
</body></html>
""",
    )
    return path


def _section(evaluation: Evaluation, name: str, report: Report) -> str:
    image = base64.b64encode((evaluation.folder / f"{name}.png").read_bytes()).decode()
    about = escape(study_module(name).__doc__)
    remarks = "".join(f"<p>{escape(remark)}</p>" for remark in report.remarks)
    compared = _table(pd.DataFrame(report.comparisons)) if report.comparisons else ""
    return (
        f'<h2 id="{name}">{name}</h2><p>{about}</p><img alt="{about}" '
        f'src="data:image/png;base64,{image}">'
        f"{remarks}{compared}<details><summary>Numbers</summary>{_table(report.digest)}</details>"
    )


def _table(table: pd.DataFrame) -> str:
    html = table.to_html(
        index=False, border=0, na_rep="", float_format="{:.4f}".format, escape=True
    )
    return f'<div class="scroll">{html}</div>'
