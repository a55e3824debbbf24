"""The model, in three stages: matrix ─ transform → Ŷ ─ field → x ─ σ → Ŷ + diag σ(x)."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from torch import Tensor

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, require_entrywise
from nlap_torch.sigma.compat import NestedNames
from nlap_torch.sigma.feature_units import FieldWithUnits
from nlap_torch.sigma.field import Degrees, Field
from nlap_torch.sigma.fitted import NOTHING_FITTED, Fitted
from nlap_torch.sigma.layers import Layers
from nlap_torch.sigma.network import NetworkField
from nlap_torch.sigma.outline import Outline, TransformOutline, as_outline
from nlap_torch.sigma.transform import Assumptions

Sigma = TypeVar("Sigma", bound=Nonlinearity)

# Where a bare σ that a user holds keeps what was fitted. Their own σ may use any public name.
_FITTED_ON_A_BARE_SIGMA = "_nlap_fitted"
NEEDS_ITS_TRANSFORM = (
    "This σ follows a transform of the entries, and does not fit the raw matrix. Use "
    "nl.top_eigenpair(*nl.sigma_laplacian(Y, sigma)), which applies both."
)


class SigmaModel(NestedNames, Nonlinearity):  # type: ignore[override]  # Its family varies.
    """A σ with the stages before it: a transform of the entries, and a field.

    `nl.load_sigma`, `nl.deepen` and the learner give one wherever a function of one variable is
    not the whole story. It goes wherever a σ goes, and `nl.sigma_laplacian` runs all its stages.
    Methods that change a stage give a new model, which shares the other stages.

    Args:
        functions: σ, or the σ of the rows and that of the columns. Each is on the scale of the
            square case, so a pair serves a matrix of any shape.
        field: What σ is applied to. The default is the degrees.
        transform: A function f of the entries, in standard deviations of the noise. The matrix
            becomes f(√n·Ŷ), centred and scaled to variance 1/n.
        assumed: The noise and the block that the transform was made for.
        fitted: What the model has taken from its training data besides its weights.

    Attributes:
        rows: σ of a symmetric matrix, or of the rows of a rectangular one.
        columns: σ of the columns, or None if there is one σ only.
    """

    entrywise = False

    def __init__(
        self,
        functions: Sequence[Nonlinearity],
        *,
        field: Field | None = None,
        transform: Nonlinearity | None = None,
        assumed: Assumptions | None = None,
        fitted: Fitted = NOTHING_FITTED,
    ) -> None:
        super().__init__()
        if len(functions) not in (1, 2):
            raise NlapError("Give one σ, or one for the rows and one for the columns.")
        # A stored optimizer knows its parameters by their place, so this order has to stay.
        self.field = Degrees() if field is None else field
        self.rows = require_entrywise(functions[0])
        self.columns = require_entrywise(functions[1]) if len(functions) == 2 else None
        self.transform = None if transform is None else require_entrywise(transform)
        self.assumed = copy.copy(assumed) or Assumptions()
        self.fitted = fitted

    def forward(self, x: Tensor) -> Tensor:
        """σ(x) alone. It is refused where it could be taken for the diagonal, and is not."""
        if self.transform is not None:
            raise NlapError(NEEDS_ITS_TRANSFORM)
        if self.has_network:
            raise NlapError(
                "This σ follows a NetworkField, and is no function of the degrees. Use "
                "nl.sigma_laplacian(Y, sigma), or call sigma.rows."
            )
        if self.two_sided:
            raise NlapError(
                "This σ has one function for rows and one for columns. Use nl.sigma_laplacian(Y, "
                "sigma), or call sigma.rows or sigma.columns."
            )
        return self.rows(x)

    @property
    def functions(self) -> tuple[Nonlinearity, ...]:
        """σ, or the σ of the rows and that of the columns."""
        return (self.rows,) if self.columns is None else (self.rows, self.columns)

    @property
    def two_sided(self) -> bool:
        """Whether rows and columns each have a σ of their own."""
        return self.columns is not None

    @property
    def layers(self) -> Layers | None:
        """The field, if it is one of message-passing layers."""
        return self.field if isinstance(self.field, Layers) else None

    @property
    def has_network(self) -> bool:
        """Whether the field is a `NetworkField`, to which nothing of the theory applies."""
        return isinstance(self.field, NetworkField)

    @property
    def depth(self) -> int:
        """The number of products with the matrix before σ."""
        return self.field.depth

    @property
    def feature_names(self) -> Sequence[str] | None:
        """The features that it must be given, in their order, if it knows of any."""
        field = self.field
        if isinstance(field, FieldWithUnits):
            return field.names or None
        return self.fitted.feature_names

    def with_functions(self, functions: Sequence[Nonlinearity]) -> "SigmaModel":
        """The same transform and field before another σ."""
        return self._with_stages(functions, self.field)

    def with_field(self, field: Field) -> "SigmaModel":
        """Another field between the same transform and σ."""
        return self._with_stages(self.functions, field)

    def _with_stages(self, functions: Sequence[Nonlinearity], field: Field) -> "SigmaModel":
        changed = SigmaModel(functions, field=field, transform=self.transform, assumed=self.assumed)
        return derived_from(self, changed)

    def with_transform(
        self, transform: Nonlinearity, assumed: Assumptions | None = None
    ) -> "SigmaModel":
        """A transform before a model that has none."""
        if self.transform is not None:
            raise NlapError("A σ takes one transform, and this one has one already.")
        return SigmaModel(self.functions, field=self.field, transform=transform, assumed=assumed)

    def without_transform(self) -> "SigmaModel":
        """The field and σ, for entries that are transformed already or not at all."""
        return SigmaModel(self.functions, field=self.field)

    def simplest(self) -> Nonlinearity:
        """The bare σ if no other stage acts, so that a user who gave a `Tanh` gets one back."""
        bare = self.transform is None and isinstance(self.field, Degrees) and not self.two_sided
        return with_fitted(self.rows, self.fitted) if bare else self

    def curve(self) -> None:
        """σ alone is what the theory integrates, provided that the field is Gaussian on noise."""
        as_outline(self)

    def outline(self) -> Outline:
        """The model as the theory sees it."""
        transform = None
        if self.transform is not None:
            transform = TransformOutline(self.transform, self.assumed.noise, self.assumed.shift)
        return Outline(self.functions, self.field.gains(), transform, self.field.use_of_features())


def as_model(sigma: Nonlinearity) -> SigmaModel:
    """A model as it is, or a bare σ as a model of the degrees."""
    if isinstance(sigma, SigmaModel):
        return sigma
    return SigmaModel([with_fitted(sigma, NOTHING_FITTED)], fitted=fitted_of(sigma))


def fitted_of(sigma: object) -> Fitted:
    """For whatever a user gives as σ: a model, a bare σ or a plain function."""
    if isinstance(sigma, SigmaModel):
        return sigma.fitted
    return getattr(sigma, _FITTED_ON_A_BARE_SIGMA, NOTHING_FITTED)


def with_fitted(sigma: Sigma, fitted: Fitted) -> Sigma:
    """The same σ, with the very same parameters, carrying this in place of what it had."""
    if fitted == fitted_of(sigma):
        return sigma
    twin = copy.copy(sigma)
    setattr(twin, "fitted" if isinstance(sigma, SigmaModel) else _FITTED_ON_A_BARE_SIGMA, fitted)
    return twin


def derived_from(original: object, sigma: Sigma) -> Sigma:
    """A changed σ is still for the same data, but the old readout does not fit it."""
    return with_fitted(sigma, replace(fitted_of(original), readout=None))
