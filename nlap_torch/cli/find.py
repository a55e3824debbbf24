"""`nlap find`. The numerics are imported only once the flags are accepted, so --help is quick."""

import argparse
import json
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from nlap_torch.cli.flags import Parser, add_reading_flags, require_new_outputs
from nlap_torch.errors import NlapError

if TYPE_CHECKING:
    from nlap_torch.find.progress import Progress
    from nlap_torch.find.results import Findings

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
# A negative size is let through, so that `find` can say what is wrong with it.
_SIZE = re.compile(r"(?P<rows>-?\d+)(?:[xX×,](?P<columns>\d+))?")
# Outside a terminal, work that ends within this many seconds logs no progress.
_QUIET_SECONDS = 3


def main(arguments: list[str]) -> None:
    """Find, print, and write the files that were asked for."""
    # The flags that are left after these are `find`'s own keywords.
    flags = vars(_parser().parse_args(arguments))
    file = flags.pop("file")
    as_json = flags.pop("json")
    with_stages = flags.pop("stages")
    quiet = flags.pop("quiet")
    scores = flags.pop("scores")
    plot = flags.pop("plot")
    report = flags.pop("report")
    if plot and plot.suffix.lower() not in _PICTURE_SUFFIXES:
        raise NlapError(f"--plot {plot} must end in one of {', '.join(_PICTURE_SUFFIXES)}.")
    require_new_outputs(
        [file, *map(flags.get, ("prior", "sigma", "features"))], [scores, plot, report]
    )

    from nlap_torch.cli.find_output import summary
    from nlap_torch.find.api import find

    with _progress(quiet) as progress:
        found = find(file, progress=progress, **flags)
    text = json.dumps(found.to_dict()) if as_json else summary(found, file, with_stages)
    print(text, flush=True)
    _write_files(found, file, scores=scores, plot=plot, report=report)


def _write_files(
    found: "Findings", file: str, scores: Path | None, plot: Path | None, report: Path | None
) -> None:
    """Each writer is imported only if it is needed, since Matplotlib is slow to load."""
    if scores:
        from nlap_torch.cli.find_scores import write_scores

        write_scores(found, scores)
    if plot:
        from nlap_torch.cli.find_picture import write_picture

        write_picture(found, plot)
    if report:
        from nlap_torch.cli.find_report import write_report

        write_report(found, file, report)


def _parser() -> Parser:
    # A flag that is left out stays out, so that `find` gives its default.
    parser = Parser(
        prog="nlap find",
        usage="nlap find FILE [-k K] [options]",
        argument_default=argparse.SUPPRESS,
        description=(
            "Find the blocks of a graph, a matrix or a table, and test them against chance."
        ),
    )
    parser.add_argument(
        "file", metavar="FILE", help="a graph or matrix file, or - for standard input"
    )
    _add_search_flags(parser)
    _add_real_value_flags(parser)
    _add_p_value_flags(parser)
    _add_output_flags(parser)
    add_reading_flags(parser)
    return parser


def _add_search_flags(parser: Parser) -> None:
    add = parser.add_argument_group("search").add_argument
    add("-k", type=_block_size, help="vertices in the block, or ROWSxCOLUMNS (default: chosen)")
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
        type=_number_or_word,
        metavar="B",
        help="how many, or all that are significant (default: 1)",
    )
    add("--bare", action="store_true", help="the paper's algorithm alone: the eigenvector's top k")
    add("--features", metavar="TABLE", help="each vertex's features, for a σ trained with them")
    add("--prior", metavar="FILE", help="rows of label,weight for vertices thought likely")
    add("--seed", type=int, help="for the search and the null (default: 0)")


def _add_real_value_flags(parser: Parser) -> None:
    add = parser.add_argument_group("real values").add_argument
    add(
        "--transform",
        choices=("auto", "none"),
        help="fit a transform of the entries (default: auto)",
    )
    add(
        "--normalize",
        choices=("auto", "none"),
        help="even out rows and columns that differ (default: auto)",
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


def _add_p_value_flags(parser: Parser) -> None:
    add = parser.add_argument_group("p-value").add_argument
    add("--null", help="auto (default), erdos_renyi, degree, permutation, independent or counts")
    add(
        "--simulations",
        type=int,
        metavar="N",
        help="0 skips the test (default: 199, fewer if large)",
    )


def _add_output_flags(parser: Parser) -> None:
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


def _block_size(text: str) -> int | tuple[int, int]:
    size = _SIZE.fullmatch(text)
    if size is None:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor like 36x18")
    if size["columns"] is None:
        return int(size["rows"])
    return int(size["rows"]), int(size["columns"])


def _number_or_word(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


@contextmanager
def _progress(quiet: bool) -> Iterator["Progress"]:
    """Progress goes to standard error: as a bar in a terminal, and otherwise as lines of a log."""
    if quiet:
        yield lambda task, done, total: None
    elif sys.stderr.isatty():
        layout = "{desc} {n_fmt}/{total_fmt} {bar} {elapsed}"
        with tqdm(total=1, leave=False, bar_format=layout) as bar:
            yield partial(_advance, bar)
    else:
        yield _ProgressLog()


def _advance(bar: tqdm, task: str, done: int, total: int) -> None:
    bar.total = total
    bar.n = done
    bar.set_description_str(task)


class _ProgressLog:
    """Prints a line as each task begins, once the work has proved slow."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._task = ""

    def __call__(self, task: str, done: int, total: int) -> None:
        is_slow = time.monotonic() - self._started > _QUIET_SECONDS
        if is_slow and task != self._task:
            print(f"{task}...", file=sys.stderr)
        self._task = task
