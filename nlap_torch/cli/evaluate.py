"""`nlap evaluate` and `python evaluate.py`. Heavy imports wait, so that --help comes at once."""

from pathlib import Path
from typing import TYPE_CHECKING

from nlap_torch.cli.job import Job
from nlap_torch.cli.launch import Config, launch
from nlap_torch.cli.reports import print_digest
from nlap_torch.cli.resume import advising_on_interrupt, folder_to_resume, resume_command
from nlap_torch.cli.targets import build_objects
from nlap_torch.cli.terminal import printable
from nlap_torch.errors import NlapError
from nlap_torch.runs.targets import names_target, take_targets

if TYPE_CHECKING:
    from nlap_torch.studies.results import Report


def main(arguments: list[str]) -> None:
    """One evaluation, or the rest of a stopped one."""
    folder = folder_to_resume(arguments)
    if folder is None:
        launch("evaluate", arguments, _evaluate)
    else:
        _resume(folder)


def _resume(folder: Path) -> None:
    from nlap_torch.studies.evaluation import stored_settings

    config = stored_settings(folder)
    if names_target(config):
        raise NlapError(
            f"{folder} uses your own ensemble, and code is never run because a stored file "
            f"names it. Repeat its command with hydra.run.dir={folder}."
        )
    _evaluate(config, Job(folder))


def _evaluate(config: Config, job: Job) -> None:
    import torch

    from nlap_torch.studies.evaluation import Evaluation, EvaluationSettings
    from nlap_torch.studies.report import write_report

    config.pop("size", None)  # The studies' own keys hold its values by now.
    plain_config, targets = take_targets(config)
    settings = EvaluationSettings.parse(plain_config)
    objects = build_objects(targets, settings.seed, job.folder)
    gpu = job.choose_gpu() if settings.device in ("auto", "cuda") else None
    if gpu is not None:
        torch.cuda.set_device(gpu)
    evaluation = Evaluation(settings, job.folder, targets, objects)
    for note in evaluation.notes:
        print(printable(note), flush=True)

    if targets or job.in_sweep:
        command_to_go_on = job.repeat_command
    else:
        command_to_go_on = resume_command("evaluate", job.folder)
    reports = {}
    with advising_on_interrupt(command_to_go_on, job.folder):
        for study, report in evaluation.run():
            reports[study] = report
            _print_report(study, report, evaluation.source, job.folder)
    if len(reports) > 1:
        page = write_report(evaluation, reports)
        print(f"\nReport: {page}")


def _print_report(study: str, report: "Report", source: str, folder: Path) -> None:
    print(f"\n{study}: {printable(source)}")
    print_digest(report)
    print(f"Wrote {folder / study}.csv and {study}.png", flush=True)
