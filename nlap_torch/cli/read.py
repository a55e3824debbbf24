"""`nlap read`: what `nlap find` would read, with no search.

NumPy and SciPy are imported only once the flags are accepted, so that `--help` is quick.
"""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from nlap_torch.cli.flags import Parser, add_reading_flags, require_new_outputs
from nlap_torch.cli.terminal import printable
from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions, Shape, display_name

if TYPE_CHECKING:
    import numpy as np

    from nlap_torch.readers.network import Network

_JSON_FORMAT = 1
_SHOWN_LABELS = 6


def main(arguments: list[str]) -> None:
    """Read, describe, and write a clean copy if one is asked for."""
    flags = vars(_parser().parse_args(arguments))
    file = flags.pop("file")
    output = flags.pop("output")
    layout = flags.pop("layout")
    as_json = flags.pop("json")
    _check_output(output, layout)
    require_new_outputs([file], [output])
    options = ReadOptions(**flags)

    from nlap_torch.readers.read import read

    network = read(file, options)
    if as_json:
        print(json.dumps(_facts(network), default=str))
    else:
        print(_summary(network, file))
    if output:
        from nlap_torch.cli.read_output import write_copy

        write_copy(network, output, Shape(layout) if layout else None, options)


def _parser() -> Parser:
    # A reading flag that is left out stays out, so that `ReadOptions` gives its default.
    parser = Parser(
        prog="nlap read",
        usage="nlap read FILE [-o OUT] [options]",
        argument_default=argparse.SUPPRESS,
        description="Say what a file holds and how it is read, and write it in a clean form.",
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a graph or matrix file, or - for standard input")
    add("-o", "--output", type=Path, default=None, metavar="OUT", help="write .csv, .mtx or .npy")
    add(
        "--as",
        dest="layout",
        choices=[shape.value for shape in Shape],
        default=None,
        help="the .csv's layout (default: edges for a graph)",
    )
    add("--json", action="store_true", default=False, help="print one JSON object")
    add_reading_flags(parser)
    return parser


def _check_output(output: Path | None, layout: str | None) -> None:
    suffix = output.suffix.lower() if output else None
    if output and suffix not in (".csv", ".mtx", ".npy"):
        raise NlapError(f"--output {output} must end in .csv, .mtx or .npy.")
    if layout and suffix != ".csv":
        raise NlapError("--as is the layout of a .csv. Add --output FILE.csv.")


def _facts(network: "Network") -> dict[str, object]:
    facts: dict[str, object] = {
        "format": _JSON_FORMAT,
        "kind": network.kind,
        "n": network.n,
        "shape": list(network.shape),
        "two_mode": network.sides is not None,
        "notes": network.notes,
    }
    if network.edges is not None:
        facts["edges"] = network.edges
        facts["total_weight"] = float(network.matrix.sum(dtype=float)) / 2
    return facts


def _summary(network: "Network", file: str) -> str:
    lines = [f"{display_name(file)}: {network.describe()}"]
    lines += [f"  {note}" for note in network.notes]
    if network.sides:
        lines.append(f"rows: {_first_labels(network.sides.rows)}")
        lines.append(f"columns: {_first_labels(network.sides.columns)}")
    else:
        lines.append(f"vertices: {_first_labels(network.labels)}")
    value_range = _value_range(network)
    if value_range:
        lines.append(f"values: {value_range}")
    return "\n".join(map(printable, lines))


def _first_labels(labels: "np.ndarray") -> str:
    shown = [str(label) for label in labels[:_SHOWN_LABELS]]
    if len(labels) > _SHOWN_LABELS:
        shown.append("...")
    return ", ".join(shown)


def _value_range(network: "Network") -> str | None:
    import numpy as np

    values = network.matrix if network.edges is None else network.matrix.data
    if network.kind == "graph" or not np.isfinite(values).any():
        return None
    value_range = f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    if network.edges is None:
        return value_range
    return f"{value_range}, {values.sum() / 2:.6g} in all"
