"""Check the `trainer.*` settings. Lightning itself takes many an impossible value for "off"."""

import inspect
from collections.abc import Mapping

from lightning.pytorch import Trainer

from nlap_torch.errors import NlapError
from nlap_torch.runs.targets import Config
from nlap_torch.schema import suggestion

# A run sets these options itself, or could not work under them.
_RESERVED = ("plugins", "default_root_dir", "use_distributed_sampler", "barebones")
# What Lightning takes for "no limit" on epochs and steps.
_NO_LIMIT = -1
_LOWER_BOUNDS = {"gradient_clip_val": 0, "min_epochs": 0, "min_steps": 0, "max_steps": 1}
_FULL_PRECISIONS = ("32", "32-true", "64", "64-true")


def check_trainer_options(options: Config) -> None:
    """Refuse an unknown option, an impossible value, and what σ cannot be trained under."""
    parameters = inspect.signature(Trainer).parameters
    _check_names(options, [name for name in parameters if name not in _RESERVED])
    _check_counts(options)
    _check_lower_bounds(options)
    _check_booleans(options, parameters)
    _check_supported(options)


def _check_names(options: Config, known: list[str]) -> None:
    for name in options:
        if name not in known:
            raise NlapError(f"trainer.{name} is not an option here.{suggestion(name, known)}")


def _check_counts(options: Config) -> None:
    has_other_limit = options.get("max_time") or options.get("max_steps", _NO_LIMIT) != _NO_LIMIT
    if not (has_other_limit and options["max_epochs"] in (_NO_LIMIT, None)):
        _require_count(options, "max_epochs")
    _require_count(options, "accumulate_grad_batches")
    _require_count(options, "log_every_n_steps")
    if options.get("check_val_every_n_epoch") is not None:
        _require_count(options, "check_val_every_n_epoch")


def _require_count(options: Config, name: str) -> None:
    value = options.get(name, 1)
    if type(value) is not int or value < 1:  # isinstance would let a bool through.
        raise NlapError(f"trainer.{name} must be a whole number, 1 or more; got {value}.")


def _check_lower_bounds(options: Config) -> None:
    for name, least in _LOWER_BOUNDS.items():
        value = options.get(name)
        if value is None or (name == "max_steps" and value == _NO_LIMIT):
            continue
        if not (isinstance(value, int | float) and value >= least):
            raise NlapError(f"trainer.{name} must be {least} or more, or null; got {value}.")


def _check_booleans(options: Config, parameters: Mapping[str, inspect.Parameter]) -> None:
    for name, value in options.items():
        if _is_boolean(parameters[name]) and not isinstance(value, int | None):
            allowed = "true or false"
            if name == "logger":
                allowed += ", or have a _target_ that names a Lightning logger"
            raise NlapError(f"trainer.{name} must be {allowed}; got {value!r}.")


def _is_boolean(parameter: inspect.Parameter) -> bool:
    if parameter.name.startswith("enable_") or parameter.name in ("benchmark", "logger"):
        return True  # Their default is None.
    # fast_dev_run may also be a number of batches.
    return isinstance(parameter.default, bool) and parameter.name != "fast_dev_run"


def _check_supported(options: Config) -> None:
    if options.get("callbacks"):  # Those with a `_target_` have been taken out by now.
        raise NlapError("Each of trainer.callbacks needs a _target_ that names its class.")
    if options.get("limit_train_batches") == 0:
        raise NlapError("trainer.limit_train_batches=0 would train nothing. Raise it.")
    if str(options["precision"]) not in _FULL_PRECISIONS:
        raise NlapError(
            "Eigenvalues need full precision. Set trainer.precision=32-true or 64-true."
        )
    if options["accelerator"] == "mps":
        raise NlapError("MPS has no symmetric eigensolver. Set trainer.accelerator=cpu.")
    if options["strategy"] not in ("auto", "ddp"):
        raise NlapError("σ has too few parameters to shard. Set trainer.strategy=auto or ddp.")
