"""A model under the names of `sigma.json`, where each stage holds the rest as its `last`.

Programs and state dictionaries of earlier releases use these names. The package itself uses the
stages of `SigmaModel`.
"""

from dataclasses import asdict
from typing import Any, Self

from torch import Tensor, nn

from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity
from nlap_torch.sigma.field import Degrees

TRANSFORMED = "transformed"
TWO_SIDED = "two_sided"
_LATER_STAGES = ("field", "rows", "columns")
# A `SigmaModel`. It inherits from this module's class, so it cannot be named here.
_Model = Any


class _StageAttribute:
    """Reads and writes the attribute of the same name on the first stage that has it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: _Model, owner: type | None = None) -> object:
        return self if model is None else getattr(self._stage(model), self.name)

    def __set__(self, model: _Model, value: object) -> None:
        setattr(self._stage(model), self.name, value)

    def _stage(self, model: _Model) -> object:
        if model.transform is not None and hasattr(model.assumed, self.name):
            return model.assumed
        if hasattr(model.field, self.name):
            return model.field
        raise AttributeError(f"This σ has no {self.name}.")


class NestedNames(nn.Module):
    """The part of `SigmaModel` that answers to those names."""

    noise = _StageAttribute()
    shift = _StageAttribute()
    lift = _StageAttribute()
    beta = _StageAttribute()
    balance = _StageAttribute()
    robust = _StageAttribute()
    log_gains = _StageAttribute()
    log_sizes = _StageAttribute()

    @property
    def _model(self) -> _Model:
        return self

    @property
    def _has_field(self) -> bool:
        return not isinstance(self._model.field, Degrees)

    @property
    def family(self) -> str:
        """The name of the first stage that acts."""
        model = self._model
        if model.transform is not None:
            return TRANSFORMED
        if self._has_field:
            return model.field.family
        return TWO_SIDED if model.two_sided else model.rows.family

    @property
    def last(self) -> Nonlinearity:
        """All that comes after the transform or, if there is none, after the field."""
        model = self._model
        if model.transform is not None:
            rest = model.without_transform().simplest()
        elif self._has_field:
            rest = model.with_field(Degrees()).simplest()
        else:
            raise AttributeError("This σ has neither a transform nor layers.")
        if isinstance(rest, NestedNames):
            vars(rest)["_whole"] = self  # In this way torch does not take it for a part.
        return rest

    def __setattr__(self, name: str, value: Any) -> None:
        """`last` is made anew each time, so what is assigned to it, or in it, is handed back."""
        if name == "last":
            self._replace_last(value)
            return
        super().__setattr__(name, value)
        if "_whole" in vars(self) and name in _LATER_STAGES:
            vars(self)["_whole"].last = self

    def _replace_last(self, last: Nonlinearity) -> None:
        changed = self.with_last(last)
        # Without a transform the field is the first stage, and stays.
        stages = ("rows", "columns") if self._model.transform is None else _LATER_STAGES
        for stage in stages:
            setattr(self, stage, getattr(changed, stage))

    def with_last(self, last: Nonlinearity, **expectations: Any) -> Self:
        """The same first stage before another `last`. Layers also take other expectations."""
        model = self._model
        rest = last._model if isinstance(last, NestedNames) else type(model)([last])
        if model.transform is not None:
            return rest.with_transform(model.transform, model.assumed, **expectations)
        if model.layers is None or rest.transform is not None or rest._has_field:
            raise NlapError("The last layer of a deep σ must be an ordinary σ, such as a table.")
        return rest.with_field(model.layers.expecting(**expectations))

    def arguments(self) -> dict[str, Any]:
        """The plain values of the first stage that acts."""
        model = self._model
        return model.field.arguments() if model.transform is None else asdict(model.assumed)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        for name in self.state_dict():
            nested = prefix + self._nested_key(name)
            if nested in state_dict and prefix + name not in state_dict:
                state_dict[prefix + name] = state_dict.pop(nested)
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def _nested_key(self, key: str) -> str:
        """A key of the state dictionary, as checkpoints of formats 1 and 2 have it."""
        stage, _, name = key.partition(".")
        if stage == "transform":
            return key
        path = [] if self._model.transform is None else ["last"]
        if stage != "field" and self._has_field:
            path.append("last")
        if stage != "field" and self._model.two_sided:
            path.append(stage)
        return ".".join([*path, name])
