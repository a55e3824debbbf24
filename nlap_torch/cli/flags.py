"""What the commands that take flags have in common."""

import argparse
from typing import NoReturn

from nlap_torch.errors import NlapError


class Parser(argparse.ArgumentParser):
    """A mistake in the flags is one line, like any other."""

    def error(self, message: str) -> NoReturn:
        raise NlapError(f"{message}. See {self.prog} --help.")
