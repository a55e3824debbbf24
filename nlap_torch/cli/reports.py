"""A study's report in a terminal."""

from typing import TYPE_CHECKING

from nlap_torch.cli.terminal import printable

if TYPE_CHECKING:
    from nlap_torch.studies.results import Report


def print_digest(report: "Report") -> None:
    """Its table and its remarks."""
    table = report.digest.to_string(index=False, na_rep="", float_format="{:.4f}".format)
    for line in (*table.splitlines(), *report.remarks):
        print(printable(line))
