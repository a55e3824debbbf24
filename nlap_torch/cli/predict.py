"""`nlap predict`: score new matrices with a trained run.

torch is imported only once the flags are accepted, so that `--help` is quick.
"""

import argparse
import sys
from pathlib import Path

from nlap_torch.cli.flags import Parser, add_reading_flags, require_new_outputs
from nlap_torch.cli.terminal import printable
from nlap_torch.errors import NlapError
from nlap_torch.files import csv_text, write_atomically
from nlap_torch.readers.options import ReadOptions


def main(arguments: list[str]) -> None:
    """Write a row for each matrix, to a file or to standard output."""
    reading = vars(_parser().parse_args(arguments))
    run = reading.pop("run")
    data = Path(reading.pop("data")).expanduser()
    output = reading.pop("output")
    field = reading.pop("field")
    device_name = reading.pop("device")
    ReadOptions(**reading)  # Flags that contradict each other are refused before the slow imports.
    _check_output(output, run, data)

    from nlap_torch.runs.predictions import Score, read_matrices, score_matrices
    from nlap_torch.runs.trained import field_arguments, load_classifier
    from nlap_torch.transfer import choose_device

    device = choose_device(device_name, "--device")
    if field is not None:
        from nlap_torch.cli.targets import build_field

        field = build_field(field, field_arguments(run))
    classifier = load_classifier(run, field=field)
    items = read_matrices(classifier, data, reading)
    scores = score_matrices(classifier, items, device)
    if items.notes:
        print(printable("; ".join(items.notes)), file=sys.stderr)
    if output is None:
        shown = [score._replace(name=printable(score.name)) for score in scores]
        print(csv_text(Score._fields, shown).replace("\r\n", "\n"), end="")
        return
    write_atomically(output, csv_text(Score._fields, scores).encode(errors="backslashreplace"))
    positive = sum(score.logit > 0 for score in scores)
    print(f"A signal is more likely than not in {positive:,} of {len(scores):,}. Wrote {output}")


def _check_output(output: Path | None, run: str, data: Path) -> None:
    if output is None:
        return
    if output.suffix.lower() != ".csv":
        raise NlapError(f"--output {output} must end in .csv.")
    require_new_outputs([run, data], [output])
    is_among_data = data.is_dir() and output.resolve().is_relative_to(data.resolve())
    if is_among_data and output.is_file() and not output.read_bytes().startswith(b"name,logit,"):
        raise NlapError(f"{output} is one of the files in {data}. Choose another name.")


def _parser() -> Parser:
    # A reading flag that is left out stays out, so that the run's own can stand.
    parser = Parser(
        prog="nlap predict",
        usage="nlap predict RUN DATA [-o SCORES.csv] [options]",
        argument_default=argparse.SUPPRESS,
        description="Score unlabelled matrices with a trained run. The table has a row for each, "
        "in order, with its name, logit, probability of a signal, and top eigenvalue.",
    )
    add = parser.add_argument
    add("run", metavar="RUN", help="a run's folder, its sigma.json, or a checkpoint")
    add(
        "data",
        metavar="DATA",
        help="an .npz or .npy of matrices, a folder with one in each file, or one such file; in "
        "the units that the run was trained on",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=None,
        metavar="SCORES.csv",
        help="where to write (default: standard output)",
    )
    add(
        "--field",
        default=None,
        metavar="TARGET",
        help="for a run with a field of your own: its MODULE.CLASS, or its config file",
    )
    add(
        "--device",
        default="auto",
        help="cpu, cuda, cuda:1, ... (default: auto, which is a GPU if there is one)",
    )
    add_reading_flags(parser)
    return parser
