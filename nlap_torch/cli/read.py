"""`nlap read`: what `nlap find` would read, with no search."""

import argparse
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlap_torch.cli.flags import Parser, add_reading_flags, require_new_outputs
from nlap_torch.cli.main import printable
from nlap_torch.errors import NlapError
from nlap_torch.files import write_atomically, write_csv
from nlap_torch.readers.options import ReadOptions

if TYPE_CHECKING:
    from nlap_torch.readers.network import Network

_SHOWN = 6


def main(arguments: list[str]) -> None:
    """Read, describe, and write a clean copy if one is asked for."""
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
        dest="form",
        choices=("edgelist", "matrix"),
        default=None,
        help="the .csv's layout (default: edges for a graph)",
    )
    add("--json", action="store_true", default=False, help="print one JSON object")
    add_reading_flags(parser)
    flags = vars(parser.parse_args(arguments))
    file, output, form, as_json = (flags.pop(key) for key in ("file", "output", "form", "json"))
    if output and output.suffix.lower() not in (".csv", ".mtx", ".npy"):
        raise NlapError(f"--output {output} must end in .csv, .mtx or .npy.")
    if form and not (output and output.suffix.lower() == ".csv"):
        raise NlapError("--as is the layout of a .csv. Add --output FILE.csv.")
    require_new_outputs([file], [output])
    from nlap_torch.readers.read import read

    options = ReadOptions(**flags)
    network = read(file, options)
    print(json.dumps(_facts(network), default=str) if as_json else _summary(network, file))
    if output:
        _write(
            network, output, form or ("matrix" if network.edges is None else "edgelist"), options
        )


def _facts(network: "Network") -> dict[str, Any]:
    facts = {"format": 1, "kind": network.kind, "n": network.n, "shape": list(network.shape)}
    facts |= {"two_mode": bool(network.sides), "notes": network.notes}
    if network.edges is not None:
        facts |= {
            "edges": network.edges,
            "total_weight": float(network.matrix.sum(dtype=float)) / 2,
        }
    return facts


def _summary(network: "Network", file: str) -> str:
    import numpy as np

    lines = [f"{'standard input' if file == '-' else file}: {network.describe()}"]
    lines += [f"  {note}" for note in network.notes]
    sides = (
        zip(("rows", "columns"), network.sides, strict=True)
        if network.sides
        else [("vertices", network.labels)]
    )
    for name, labels in sides:
        lines.append(
            f"{name}: {', '.join(map(str, labels[:_SHOWN]))}{', ...' * (len(labels) > _SHOWN)}"
        )
    values = network.matrix if network.edges is None else network.matrix.data
    if network.kind != "graph" and np.isfinite(values).any():
        total = "" if network.edges is None else f", {values.sum() / 2:.6g} in all"
        lines.append(f"values: from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}{total}")
    return "\n".join(map(printable, lines))


def _write(network: "Network", path: Path, form: str, options: ReadOptions) -> None:
    """An edge list has no place for a vertex without edges. The other forms keep them."""
    import numpy as np
    from scipy import io as scipy_io
    from scipy import sparse

    values, content, suffix = network.rectangle, io.BytesIO(), path.suffix.lower()
    rows, columns = network.sides or (network.labels, network.labels)
    if suffix == ".mtx":
        scipy_io.mmwrite(content, values, symmetry="general" if network.sides else "symmetric")
        return write_atomically(path, content.getvalue())
    if suffix == ".csv" and form == "edgelist":
        entries = sparse.coo_array(values if network.sides else sparse.triu(values))
        known = ~np.isnan(entries.data)
        fields = [rows[entries.row[known]], columns[entries.col[known]], entries.data[known]]
        header = [*(("row", "column") if network.sides else ("source", "target")), "weight"]
        width = 2 if network.kind == "graph" else 3
        return write_csv(
            path, header[:width], zip(*(f.tolist() for f in fields[:width]), strict=True)
        )
    options.limit_bytes(8 * len(rows) * len(columns))
    values = values.toarray() if sparse.issparse(values) else values
    if suffix == ".npy":
        np.save(content, values)
        return write_atomically(path, content.getvalue())
    cells = ([label, *row] for label, row in zip(rows.tolist(), values.tolist(), strict=True))
    write_csv(path, ["", *columns.tolist()], cells)
