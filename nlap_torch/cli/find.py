"""`nlap find`."""

import argparse
import json
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from nlap_torch.cli.flags import Parser, add_reading_flags, require_new_outputs
from nlap_torch.errors import NlapError

_PICTURES = (".png", ".pdf", ".svg")
_QUIET_SECONDS = 3


def _size(text: str) -> int | tuple[int, int]:
    if not (found := re.fullmatch(r"(-?\d+)(?:[xX×,](\d+))?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor like 36x18")
    return (int(found[1]), int(found[2])) if found[2] else int(found[1])


def _count(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="nlap find",
        usage="nlap find FILE [-k K] [options]",
        argument_default=argparse.SUPPRESS,
        description="Find the blocks of a graph, a matrix or a table, and test them "
        "against chance.",
    )
    parser.add_argument(
        "file", metavar="FILE", help="a graph or matrix file, or - for standard input"
    )
    add = parser.add_argument_group("search").add_argument
    add("-k", type=_size, help="vertices in the block, or ROWSxCOLUMNS (default: chosen)")
    add(
        "--rank",
        choices=("surprise", "density"),
        help="beyond the degrees, or densest (default with -k)",
    )
    add(
        "--sigma",
        metavar="S",
        help="paper_tanh (default), optimal, deep, zero, a sigma.json, a run or a checkpoint",
    )
    add(
        "--blocks",
        type=_count,
        metavar="B",
        help="how many, or all that are significant (default: 1)",
    )
    add("--bare", action="store_true", help="the paper's algorithm alone: the eigenvector's top k")
    add("--prior", metavar="FILE", help="rows of label,weight for vertices thought likely")
    add("--seed", type=int, help="for the search and the null (default: 0)")
    add = parser.add_argument_group("real values").add_argument
    add(
        "--transform",
        choices=("auto", "none"),
        help="fit a transform of the entries (default: auto)",
    )
    add(
        "--normalize",
        choices=("auto", "none"),
        help="even out a table's rows and columns (default: auto)",
    )
    add(
        "--direction", choices=("high", "low", "both"), help="of a block (default: both in a table)"
    )
    add(
        "--correlate",
        action="store_true",
        help="rows are samples: search the columns' correlations",
    )
    add("--samples", type=int, metavar="N", help="the input is a correlation matrix from N samples")
    add(
        "--remove-factor",
        action="store_true",
        help="take out the variables' first principal component",
    )
    add = parser.add_argument_group("p-value").add_argument
    add("--null", help="auto (default), erdos_renyi, degree, permutation or independent")
    add(
        "--simulations",
        type=int,
        metavar="N",
        help="0 skips the test (default: 199, fewer if large)",
    )
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", default=False, help="print one JSON object")
    add("--scores", type=Path, default=None, metavar="CSV", help="write every vertex's score")
    add(
        "--plot",
        type=Path,
        default=None,
        metavar="PNG",
        help="write a picture (.png, .pdf or .svg)",
    )
    add("--report", type=Path, default=None, metavar="HTML", help="write one self-contained page")
    add("--stages", action="store_true", default=False, help="show what each method found")
    add("--quiet", action="store_true", default=False, help="show no progress")
    add_reading_flags(parser)
    return parser


def main(arguments: list[str]) -> None:
    """Find, print, and write the files that were asked for."""
    flags = vars(_parser().parse_args(arguments))
    file, as_json, scores, plot, report, stages, quiet = (
        flags.pop(key) for key in ("file", "json", "scores", "plot", "report", "stages", "quiet")
    )
    if plot and plot.suffix.lower() not in _PICTURES:
        raise NlapError(f"--plot {plot} must end in one of {', '.join(_PICTURES)}.")
    require_new_outputs([file, flags.get("prior"), flags.get("sigma")], [scores, plot, report])
    from nlap_torch.cli import find_output
    from nlap_torch.inference.api import find

    with _progress(quiet) as progress:
        found = find(file, progress=progress, **flags)
    print(
        json.dumps(found.to_dict()) if as_json else find_output.summary(found, file, stages),
        flush=True,
    )
    if scores:
        find_output.write_scores(found, scores)
    if plot:
        from nlap_torch.cli.find_picture import write_picture

        write_picture(found, plot)
    if report:
        from nlap_torch.cli.find_report import write_report

        write_report(found, file, report)


@contextmanager
def _progress(quiet: bool) -> Iterator[Any]:
    """On standard error: a bar in a terminal; in a log, a line per task once the work is slow."""
    layout = "{desc} {n_fmt}/{total_fmt} {bar} {elapsed}"
    shown = not quiet and sys.stderr.isatty()
    with tqdm(total=1, leave=False, bar_format=layout, disable=not shown) as bar:
        started, last = time.monotonic(), ""

        def advance(task: str, done: int, total: int) -> None:
            nonlocal last
            if shown:
                bar.total, bar.n = total, done
                bar.set_description_str(task)
            elif not quiet and task != last and time.monotonic() - started > _QUIET_SECONDS:
                print(f"{task}...", file=sys.stderr)
            last = task

        yield advance
