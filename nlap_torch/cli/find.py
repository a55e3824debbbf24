"""`nlap find`."""

import argparse
import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from tqdm import tqdm

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import CHOICES, ReadOptions

_PICTURES = (".png", ".pdf", ".svg")
_QUIET_SECONDS = 3


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise NlapError(f"{message}. See nlap find --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="nlap find",
        usage="nlap find FILE [-k K] [options]",
        argument_default=argparse.SUPPRESS,
        description="Find the dense block of a graph or a symmetric matrix, and test it "
        "against chance.",
    )
    parser.add_argument(
        "file", metavar="FILE", help="a graph or matrix file, or - for standard input"
    )
    add = parser.add_argument_group("search").add_argument
    add("-k", type=int, help="vertices in the block (default: chosen from the data)")
    add(
        "--sigma",
        metavar="S",
        help="paper_tanh (default), optimal, deep, zero, a sigma.json, a run or a checkpoint",
    )
    add("--blocks", type=int, metavar="B", help="disjoint blocks to find (default: 1)")
    add("--bare", action="store_true", help="the paper's algorithm alone: the eigenvector's top k")
    add("--prior", metavar="FILE", help="rows of label,weight for vertices thought likely")
    add("--seed", type=int, help="for the search and the null (default: 0)")
    add = parser.add_argument_group("p-value").add_argument
    add("--null", help="auto (default), erdos_renyi, degree or permutation")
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
    add("--quiet", action="store_true", default=False, help="show no progress")
    add = parser.add_argument_group("reading").add_argument
    add(
        "--format",
        choices=CHOICES["format"],
        metavar="F",
        help=f"{', '.join(CHOICES['format'])} (default: from the content)",
    )
    add("--weighted", action="store_true", help="use a graph's weights")
    add("--select", metavar="NAME", help="the matrix or sheet, if the file has several")
    add("--columns", metavar="A,B[,W]", help="an edge list's ends and weight, by name or from 1")
    add("--header", choices=CHOICES["header"], help="what the first row is")
    add("--delimiter", metavar="D", help="one character, or tab, space, comma or semicolon")
    add("--decimal", choices=CHOICES["decimal"], help="the decimal mark")
    add("--encoding", metavar="E", help="such as cp1251 or shift_jis")
    add("--missing", choices=CHOICES["missing"], help="what missing entries of a matrix stand for")
    add("--symmetrize", action="store_true", help="average a real matrix with its transpose")
    add("--align", action="store_true", help="match a matrix's rows and columns by label")
    for name, what in (
        ("vertices", "vertices"),
        ("bytes", "bytes after unpacking"),
        ("entities", "XML entities"),
    ):
        add(
            f"--max-{name}",
            type=int,
            metavar="N",
            help=f"most {what} (default: {getattr(ReadOptions, f'max_{name}'):,})",
        )
    return parser


def main(arguments: list[str]) -> None:
    """Find, print, and write the files that were asked for."""
    flags = vars(_parser().parse_args(arguments))
    file, as_json, scores, plot, quiet = (
        flags.pop(key) for key in ("file", "json", "scores", "plot", "quiet")
    )
    if plot and plot.suffix.lower() not in _PICTURES:
        raise NlapError(f"--plot {plot} must end in one of {', '.join(_PICTURES)}.")
    inputs = [
        Path(name).resolve() for name in (file, flags.get("prior"), flags.get("sigma")) if name
    ]
    for output in filter(None, (scores, plot)):
        if output.resolve() in inputs:
            raise NlapError(
                f"{output} is one of this command's files already. Choose another name."
            )
        inputs.append(output.resolve())

    from nlap_torch.cli import find_output
    from nlap_torch.inference.find import find

    with _progress(quiet) as progress:
        found = find(file, progress=progress, **flags)
    print(json.dumps(found.to_dict()) if as_json else find_output.summary(found, file), flush=True)
    if scores:
        find_output.write_scores(found, scores)
    if plot:
        from nlap_torch.cli.find_picture import write_picture

        write_picture(found, plot)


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
