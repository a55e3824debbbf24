"""Whether row features survive being rounded to float32."""

import numpy as np

from nlap_torch.errors import NlapError

# A feature so many times its range from 0 keeps about a hundred distinct values.
_LARGEST_OFFSET = 1e5


def require_digits(features: np.ndarray) -> None:
    """Refuse features (..., d) that float32 would round together."""
    rows = features.reshape(-1, features.shape[-1])
    lowest = rows.min(axis=0)
    spread = rows.max(axis=0) - lowest
    is_lost = (spread > 0) & (np.abs(lowest) > _LARGEST_OFFSET * spread)
    if is_lost.any():
        raise NlapError(
            f"The feature at index {is_lost.argmax()} has an offset that would take its digits in "
            "float32. Subtract the offset, or work in float64."
        )
