"""`nlap evaluate` and `python evaluate.py`."""

from pathlib import Path
from typing import Any

from nlap_torch.cli.launch import launch, resumable, resumed_folder
from nlap_torch.cli.main import printable


def main(arguments: list[str]) -> None:
    """One evaluation, or the rest of a stopped one."""
    if folder := resumed_folder(arguments):
        from nlap_torch.studies.evaluation import stored_settings

        _job(stored_settings(folder).model_dump(), folder, False)
    else:
        launch("evaluate", arguments, _job)


def _job(config: dict[str, Any], folder: Path, in_sweep: bool) -> None:
    from nlap_torch.studies.evaluation import Evaluation, EvaluationSettings
    from nlap_torch.studies.report import write_report

    config.pop("size", None)  # The studies' own keys hold its values by now.
    evaluation, reports = Evaluation(EvaluationSettings.parse(config), folder), {}
    for note in evaluation.notes:
        print(printable(note), flush=True)
    with resumable("evaluate", folder):
        for name, report in evaluation.run():
            reports[name] = report
            print(f"\n{name}: {printable(evaluation.source)}")
            print(report.digest.to_string(index=False, na_rep="", float_format="{:.4f}".format))
            for remark in report.remarks:
                print(printable(remark))
            print(f"Wrote {folder / name}.csv and {name}.png", flush=True)
    if len(reports) > 1:
        print(f"\nReport: {write_report(evaluation, reports)}")
