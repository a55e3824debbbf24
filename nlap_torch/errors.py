"""What the package raises and warns about."""

from collections.abc import Collection, Sequence


class NlapError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""

    # Lines to show under the message, such as a table's first rows.
    details: Sequence[str] = ()


class AssumptionError(NlapError):
    """σ or η breaks an assumption of the theorem, so there is no prediction."""


class NumericalWarning(RuntimeWarning):
    """A result holds, with a reservation that the message gives."""


class SettingWarning(UserWarning):
    """A setting does no harm, but cannot act either."""


def count(number: int, noun: str) -> str:
    """A number with its noun, in the plural where it needs one."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices, and list them."""
    if not isinstance(value, str) or value not in choices:
        raise NlapError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
