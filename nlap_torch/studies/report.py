"""One self-contained HTML page for a set of studies."""

from html import escape
from pathlib import Path

import pandas as pd

from nlap_torch.pages import embedded, write_page
from nlap_torch.studies.evaluation import Evaluation, study_module
from nlap_torch.studies.results import Report

_BODY = """<h1>Nonlinear Laplacians: our results beside the paper's</h1>
<p>σ: <code>{source}</code>. Model: {model}.
Seed: {seed}. The paper is Yuxin Ma and Dmitriy Kunisky, <em>Nonlinear
Laplacians: Tunable principal component analysis under directional prior information</em>,
arXiv:2505.12528. “Theorem” marks its formula for n → ∞, evaluated for this σ.</p>
<nav>{links}</nav>
{sections}
"""


def write_report(evaluation: Evaluation, reports: dict[str, Report]) -> Path:
    """Write `report.html`. Figures are embedded, so the page can be sent on its own."""
    links = [f'<a href="#{name}">{name}</a>' for name in reports]
    sections = [_section(evaluation.folder, name, report) for name, report in reports.items()]
    body = _BODY.format(
        source=escape(evaluation.source),
        model=escape(evaluation.title),
        seed=evaluation.settings.seed,
        links=" ".join(links),
        sections="\n".join(sections),
    )
    path = evaluation.folder / "report.html"
    write_page(path, "nlap-torch report", body)
    return path


def _section(folder: Path, name: str, report: Report) -> str:
    about = study_module(name).__doc__ or name
    pieces = [
        f'<h2 id="{name}">{name}</h2>',
        f"<p>{escape(about)}</p>",
        embedded((folder / f"{name}.png").read_bytes(), about),
    ]
    pieces += [f"<p>{escape(remark)}</p>" for remark in report.remarks]
    if report.comparisons:
        pieces.append(_table(pd.DataFrame(report.comparisons)))
    pieces.append(f"<details><summary>Numbers</summary>{_table(report.digest)}</details>")
    return "".join(pieces)


def _table(table: pd.DataFrame) -> str:
    html = table.to_html(
        index=False, border=0, na_rep="", float_format="{:.4f}".format, escape=True
    )
    return f'<div class="scroll">{html}</div>'
