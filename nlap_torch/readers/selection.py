"""Pick one of the several files, sheets or matrices that an input holds."""

from collections.abc import Mapping, Sequence

from nlap_torch.errors import NlapError
from nlap_torch.readers.options import ReadOptions

_MOST_LISTED = 30


def choose(
    sizes: Mapping[str, str],
    likely: Sequence[str],
    noun: str,
    options: ReadOptions,
    *,
    are_containers: bool = False,
) -> str:
    """The name that --select gives, or else the only likely one.

    Args:
        sizes: Every name, with the size to show beside it if the user has to be asked.
        likely: The names that may be the data.
        noun: What the things are, such as "sheet".
        options: The user's flags.
        are_containers: Whether the things may hold others to select from, as files do.
    """
    selected = options.selected(sizes)
    if selected is not None:
        return selected
    # A --select that matches nothing here may be meant for something inside the likely one.
    may_default = options.select is None or len(sizes) == 1 or are_containers
    if len(likely) == 1 and may_default:
        return likely[0]
    if not sizes:
        raise NlapError(f"it holds no {noun}. Check the export that made it.")
    names = list(likely or sizes)
    listing = [f"{name} ({sizes[name]})" for name in names[:_MOST_LISTED]]
    if len(names) > _MOST_LISTED:
        listing.append("...")
    raise NlapError(
        f"it holds {', '.join(listing)}. Pick one {noun} with --select {options.selecting('NAME')}."
    )


def choose_layer(names: list[str], likely: list[str], options: ReadOptions) -> str:
    """Layers look alike, so one that is asked for and is not there is never passed over."""
    wanted = str(options.select or "").split(":")[len(options.chosen) :]
    selected = options.selected(names)
    if selected:
        return selected
    if len(likely) == 1 and not any(wanted):
        return likely[0]
    lack = f"it has no layer {':'.join(wanted)!r}" if any(wanted) else "it has no main matrix"
    raise NlapError(
        f"{lack}. Pick one of {', '.join(names)} with --select {options.selecting('NAME')}."
    )


def choose_array(shapes: Mapping[str, Sequence[int]], options: ReadOptions) -> str:
    """Square matrices are preferred to other tables, and those to anything else."""
    tables = [name for name, shape in shapes.items() if _is_table_or_stack(shape)]
    squares = [name for name in tables if _has_two_equal_sides(shapes[name])]
    if len(shapes) == 1:
        likely = list(shapes)
    elif squares and not options.two_mode:
        likely = squares
    else:
        likely = tables
    sizes = {name: " × ".join(map(str, shape)) for name, shape in shapes.items()}
    return choose(sizes, likely, "matrix", options)


def _is_table_or_stack(shape: Sequence[int]) -> bool:
    return len(shape) in (2, 3) and min(shape) > 1


def _has_two_equal_sides(shape: Sequence[int]) -> bool:
    return len(set(shape)) < len(shape)
