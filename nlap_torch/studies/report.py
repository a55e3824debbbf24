"""One self-contained HTML page for a set of studies."""

from html import escape
from pathlib import Path

import pandas as pd

from nlap_torch.pages import embedded, write_page
from nlap_torch.studies.context import Report
from nlap_torch.studies.evaluation import Evaluation, study_module


def write_report(evaluation: Evaluation, reports: dict[str, Report]) -> Path:
    """Figures are embedded, so the page can be sent on its own."""
    links = " ".join(f'<a href="#{name}">{name}</a>' for name in reports)
    sections = "\n".join(_section(evaluation, name, report) for name, report in reports.items())
    path = evaluation.folder / "report.html"
    write_page(
        path,
        "nlap-torch report",
        f"""<h1>Nonlinear Laplacians: our results beside the paper's</h1>
<p>σ: <code>{escape(evaluation.source)}</code>. Model: {escape(evaluation.title)}.
Seed: {evaluation.settings.seed}. The paper is Yuxin Ma and Dmitriy Kunisky, <em>Nonlinear
Laplacians: Tunable principal component analysis under directional prior information</em>,
arXiv:2505.12528. “Theorem” marks its formula for n → ∞, evaluated for this σ.</p>
<nav>{links}</nav>
{sections}
""",
    )
    return path


def _section(evaluation: Evaluation, name: str, report: Report) -> str:
    about = study_module(name).__doc__
    image = embedded((evaluation.folder / f"{name}.png").read_bytes(), about)
    remarks = "".join(f"<p>{escape(remark)}</p>" for remark in report.remarks)
    compared = _table(pd.DataFrame(report.comparisons)) if report.comparisons else ""
    return (
        f'<h2 id="{name}">{name}</h2><p>{escape(about)}</p>{image}'
        f"{remarks}{compared}<details><summary>Numbers</summary>{_table(report.digest)}</details>"
    )


def _table(table: pd.DataFrame) -> str:
    html = table.to_html(
        index=False, border=0, na_rep="", float_format="{:.4f}".format, escape=True
    )
    return f'<div class="scroll">{html}</div>'
