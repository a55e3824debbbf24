"""What the fields that take row features share: the features' names and their units."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import torch
from torch import Tensor

from nlap_torch.errors import NlapError, NumericalWarning
from nlap_torch.sigma.base import array, numbers
from nlap_torch.sigma.feature_names import KIND, default_names
from nlap_torch.sigma.field import Field

# A feature counts as at most so many standard deviations from its mean, so that one stray value
# cannot take the whole direction.
FARTHEST_FEATURE = 6.0
# A feature is plainly in other units if most rows lie so far out, or if so many rows spread so
# little, in standard deviations of the training set.
_FARTHEST_USUAL_FEATURE = 3.0
_NARROWEST_USUAL_FEATURE = 0.02
_ROWS_FOR_SPREAD = 30


class FieldWithUnits(Field):
    """A field that standardizes its row features by their mean and spread in the training set.

    Attributes:
        names: Of the features. By default they are `feature_0`, `feature_1` and so on.
    """

    names: tuple[str, ...]
    centre: Tensor
    scale: Tensor

    def _name_features(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.register_buffer("centre", torch.from_numpy(np.zeros(len(names))))
        self.register_buffer("scale", torch.from_numpy(np.ones(len(names))))

    def standardized(self, features: Tensor, dtype: torch.dtype) -> Tensor:
        """They are centred in float64, or a large offset would take their digits."""
        standard = (features - self.centre.to(features.device)) / self.scale.to(features.device)
        return standard.to(dtype).clamp(-FARTHEST_FEATURE, FARTHEST_FEATURE)

    def cast_features(self, features: Tensor, like: Tensor) -> Tensor:
        """With all their digits, until they have been centred."""
        return features if features.is_floating_point() else features.double()

    def _checked(self, features: Tensor | None) -> Tensor:
        count = len(self.names)
        if features is None:
            raise NlapError(
                f"This σ needs {count} features for each row, and none are given. Add `features`."
            )
        if features.shape[-1] != count:
            raise NlapError(
                f"This σ takes {count} features for each row, and {features.shape[-1]} are given."
            )
        return features

    @property
    def has_units(self) -> bool:
        """Whether it has been fitted to some features, which later ones are then to be like."""
        return bool(self.centre.any() or (self.scale != 1).any())

    @property
    def needs_units(self) -> bool:
        """Whether it is still to be fitted to some."""
        return self.takes_features and not self.has_units

    @torch.no_grad()
    def fit_units(self, rows: np.ndarray, names: Sequence[str] | None = None) -> None:
        """Take each feature's mean and standard deviation from some rows, (rows, d).

        Their `names` are taken too, unless the field has been given its own.
        """
        rows = array(self._checked(torch.from_numpy(rows)))
        if names is not None and self.names == default_names(len(names)):
            self.names = tuple(names)
        deviations = np.where(np.ptp(rows, axis=0) > 0, rows.std(0), 1.0)
        self.centre.copy_(torch.from_numpy(rows.mean(0)))
        self.scale.copy_(torch.from_numpy(deviations))

    def warn_of_other_units(self, rows: np.ndarray) -> None:
        """Name a feature whose values (..., d) are plainly not like those of the training set."""
        if not self.has_units or rows.shape[-1] != len(self.names):
            return
        standard = ((rows - array(self.centre)) / array(self.scale)).reshape(-1, len(self.names))
        is_far = np.median(np.abs(standard), axis=0) > _FARTHEST_USUAL_FEATURE
        is_narrow = (np.ptp(standard, axis=0) > 0) & (standard.std(0) < _NARROWEST_USUAL_FEATURE)
        is_odd = is_far | (is_narrow & (len(standard) >= _ROWS_FOR_SPREAD))
        has_units = [not name.startswith(KIND) for name in self.names]
        for place in np.flatnonzero(is_odd & has_units)[:1]:
            warnings.warn(
                f"The feature {self.names[place]!r} is on another scale than the model was trained "
                f"on, where it had mean {self.centre[place]:.3g} and standard deviation "
                f"{self.scale[place]:.3g}. Give it in those units.",
                NumericalWarning,
                stacklevel=2,
            )

    @torch.no_grad()
    def _load_arrays(self, arrays: Mapping[str, object]) -> None:
        for name, values in arrays.items():
            own = getattr(self, name)
            if own.numel():
                loaded = numbers(name, values, own.ndim)
                if loaded.shape != own.shape:
                    raise NlapError(f"σ's parameter {name} must have shape {tuple(own.shape)}.")
                own.copy_(loaded)
        if not (self.scale > 0).all():
            raise NlapError("σ's parameter scale must be positive.")


def as_names(features: int | Sequence[str]) -> tuple[str, ...]:
    """From the names of one or more features, or their number."""
    if isinstance(features, Integral):
        names = default_names(int(features))
    else:
        names = () if isinstance(features, str | float) else tuple(map(str, features))  # type: ignore[arg-type]
    if not names or len(set(names)) < len(names):
        raise NlapError(
            f"Give a number of features, or a distinct name for each; got {features!r}."
        )
    return names
