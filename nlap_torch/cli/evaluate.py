"""`nlap evaluate` and `python evaluate.py`."""

import shlex
from typing import Any

from nlap_torch.cli.launch import Job, launch, resumable, resumed_folder
from nlap_torch.cli.main import printable
from nlap_torch.cli.targets import build_objects
from nlap_torch.errors import NlapError
from nlap_torch.runs.targets import names_target, take_targets


def main(arguments: list[str]) -> None:
    """One evaluation, or the rest of a stopped one."""
    if folder := resumed_folder(arguments):
        from nlap_torch.studies.evaluation import stored_settings

        settings = stored_settings(folder)
        if names_target(settings):
            raise NlapError(
                f"{folder} uses your own ensemble, and code is never run because a stored file "
                f"names it. Repeat its command with hydra.run.dir={folder}."
            )
        _job(settings, Job(folder))
    else:
        launch("evaluate", arguments, _job)


def _job(config: dict[str, Any], job: Job) -> None:
    from nlap_torch.studies.evaluation import Evaluation, EvaluationSettings
    from nlap_torch.studies.report import write_report

    config.pop("size", None)  # The studies' own keys hold its values by now.
    rest, targets = take_targets(config)
    settings, folder = EvaluationSettings.parse(rest), job.folder
    objects = build_objects(targets, settings.seed, folder)
    evaluation, reports = Evaluation(settings, folder, targets, objects), {}
    for note in evaluation.notes:
        print(printable(note), flush=True)
    with resumable(
        job.repeat
        if targets or job.in_sweep
        else f"nlap evaluate {shlex.quote(f'resume={folder}')}",
        folder,
    ):
        for name, report in evaluation.run():
            reports[name] = report
            print(f"\n{name}: {printable(evaluation.source)}")
            print(report.digest.to_string(index=False, na_rep="", float_format="{:.4f}".format))
            for remark in report.remarks:
                print(printable(remark))
            print(f"Wrote {folder / name}.csv and {name}.png", flush=True)
    if len(reports) > 1:
        print(f"\nReport: {write_report(evaluation, reports)}")
