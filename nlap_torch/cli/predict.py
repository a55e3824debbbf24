"""`nlap predict`: score new matrices with a trained run.

torch is imported only once the flags are accepted, so that `--help` is quick.
"""

import argparse
import sys
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from nlap_torch.cli.flags import Parser, add_reading_flags, require_new_outputs
from nlap_torch.cli.terminal import printable
from nlap_torch.errors import NlapError
from nlap_torch.files import csv_text, write_atomically
from nlap_torch.readers.options import ReadOptions

_OUR_TABLES = (b"name,logit,", b"name,row,score")


def main(arguments: list[str]) -> None:
    """Write a row for each matrix, to a file or to standard output."""
    reading = vars(_parser().parse_args(arguments))
    run = reading.pop("run")
    data = Path(reading.pop("data")).expanduser()
    output = reading.pop("output")
    field = reading.pop("field")
    device_name = reading.pop("device")
    rows = reading.pop("rows")
    null = reading.pop("null")
    wants_p_values = reading.pop("p_values") or null is not None
    ReadOptions(**reading)  # Flags that contradict each other are refused before the slow imports.
    _check_outputs({"--output": output, "--rows": rows}, run, [data, *filter(None, [null])])
    if null is not None and "select" in reading and null.resolve() == data.resolve():
        raise NlapError("--select would pick the same matrices as the nulls. Save those apart.")

    from scipy.special import expit

    from nlap_torch.runs import nulls, predictions
    from nlap_torch.runs.trained import field_arguments, load_classifier, run_folder
    from nlap_torch.transfer import choose_device

    device = choose_device(device_name, "--device")
    if field is not None:
        from nlap_torch.cli.targets import build_field

        field = build_field(field, field_arguments(run))
    classifier = load_classifier(run, field=field)
    items = predictions.read_matrices(classifier, data, reading)
    scores = predictions.score_matrices(classifier, items, device, with_vectors=rows is not None)
    notes = list(items.notes)
    table: dict[str, list[Any]] = {
        "name": [items.name(index) for index in range(len(items))],
        "logit": scores.logits.tolist(),
        "probability": expit(scores.logits).tolist(),
        "eigenvalue": scores.eigenvalues.tolist(),
    }
    folder = run_folder(Path(run).expanduser())
    if positive := predictions.name_of_label_1(folder):
        notes.append(f"a signal is class {positive}")
    if wants_p_values:
        shapes = [form.shape for form in items.forms]
        if null is None:
            among = nulls.nulls_of_run(folder, classifier, shapes, device)
        else:
            among = predictions.given_nulls(classifier, folder, null, reading, device)
        p_values, note = nulls.p_values(scores.logits, shapes, among)
        table["p_value"] = p_values.tolist()
        notes.append(note)

    if notes:
        print(printable("; ".join(notes)), file=sys.stderr)
    if rows is not None:
        header = ["name", "row", "score"]
        if classifier.two_mode:
            header.append("side")
        _write(rows, header, predictions.evidence_by_row(items, scores, classifier.two_mode))
    _report(table, output)


def _report(table: dict[str, list[Any]], output: Path | None) -> None:
    if output is None:
        shown = table | {"name": list(map(printable, table["name"]))}
        text = csv_text(list(shown), zip(*shown.values(), strict=True))
        print(text.replace("\r\n", "\n"), end="")
        return
    _write(output, list(table), zip(*table.values(), strict=True))
    logits = table["logit"]
    positive = sum(logit > 0 for logit in logits)
    print(f"A signal is more likely than not in {positive:,} of {len(logits):,}. Wrote {output}")


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_atomically(path, csv_text(header, rows).encode(errors="backslashreplace"))


def _check_outputs(by_flag: dict[str, Path | None], run: str, inputs: Sequence[Path]) -> None:
    outputs = {flag: output for flag, output in by_flag.items() if output is not None}
    for flag, output in outputs.items():
        if output.suffix.lower() != ".csv":
            raise NlapError(f"{flag} {output} must end in .csv.")
    require_new_outputs([run, *inputs], list(outputs.values()))
    for output, data in product(outputs.values(), inputs):
        is_among_data = data.is_dir() and output.resolve().is_relative_to(data.resolve())
        if is_among_data and output.is_file() and not output.read_bytes().startswith(_OUR_TABLES):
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
        help="a set of matrices, as for data.path, or one file; in the units of the training set",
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
        "--p-values",
        action="store_true",
        default=False,
        help="add the column p_value: each logit's rank among those of matrices with no signal",
    )
    add(
        "--null",
        type=lambda path: Path(path).expanduser(),
        default=None,
        metavar="DATA",
        help="those matrices (default: the run's held-out ones of label 0, or simulated ones)",
    )
    add(
        "--rows",
        type=Path,
        default=None,
        metavar="ROWS.csv",
        help="also write each row's share of the evidence in its matrix",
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
