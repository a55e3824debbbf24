"""What the package raises and warns about, and the phrases that its messages share."""

import re
from collections.abc import Collection, Sequence

# From CUDA and ROCm, from cuBLAS and cuSOLVER, and from torch's allocator on the CPU.
_NO_MEMORY = re.compile("out of memory|ALLOC_FAILED|can't allocate memory")


class NlapError(ValueError):
    """Something that the user can put right. The message names the cause and the remedy.

    The `nlap` command prints it as one line, with no traceback, and exits with status 2.

    Attributes:
        details: Lines to show under the message, such as the first rows of a table that could
            not be read. Usually empty.
    """

    details: Sequence[str] = ()


class AssumptionError(NlapError):
    """σ, the signal's law η or the noise breaks an assumption of the theory.

    There is then no prediction. The usual causes are a σ that is not monotone or not bounded, an
    η whose mean is not positive, and noise with no fourth moment.
    """


class TooLarge(NlapError, MemoryError):
    """Something is refused because it would not fit in the memory that is free."""


class NumericalWarning(RuntimeWarning):
    """A result holds, with a reservation that the message gives."""


class SettingWarning(UserWarning):
    """A setting does no harm, but cannot act either."""


def count(number: int, noun: str) -> str:
    """A number with its noun, in the plural where it needs one.

    >>> count(1, "row"), count(1200, "row")
    ('1 row', '1,200 rows')
    """
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices, and list them."""
    if not isinstance(value, str) or value not in choices:
        raise NlapError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether that is the error or its cause. torch mostly tells it by the wording alone."""
    if error is None:
        return False
    is_from_torch = isinstance(error, RuntimeError) and bool(_NO_MEMORY.search(str(error)))
    return is_from_torch or isinstance(error, MemoryError) or is_out_of_memory(error.__cause__)
