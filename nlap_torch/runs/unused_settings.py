"""Settings that cannot act in a given run. They do no harm, so they get a warning."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from nlap_torch.data.sources import SPLIT
from nlap_torch.runs.methods import TRAINING_GROUPS
from nlap_torch.runs.settings import (
    TRAINER_DEFAULTS,
    DataSettings,
    MethodSettings,
    ModelSettings,
    RunSettings,
    SigmaSettings,
)


class _Unused(NamedTuple):
    """Dotted keys or whole groups, and the end of the sentence "… has no effect …"."""

    keys: Collection[str]
    reason: str

    def covers(self, key: str) -> bool:
        group = key.partition(".")[0]
        return key in self.keys or group in self.keys


def unused_settings(settings: RunSettings, own_data: bool) -> list[str]:
    """A sentence for each reason that changed settings cannot act. No key is named twice."""
    changed = _changed_keys(settings)
    sentences = []
    for unused in (
        *_unused_by_method(settings),
        *_unused_by_model(settings),
        *_unused_by_optimizer(settings),
        *_unused_by_data(settings, own_data),
        *_unused_by_trainer(settings),
    ):
        keys = sorted(key for key in changed if unused.covers(key))
        if keys:
            verb = "has" if len(keys) == 1 else "have"
            sentences.append(f"{', '.join(keys)} {verb} no effect {unused.reason}.")
            changed.difference_update(keys)
    data = settings.data
    if data.split and any(data.split[len(data.splits_by_fraction) :]):
        sentences.append("data.split has no effect on a split that is a fold or data.test_path.")
    return sentences


def _changed_keys(settings: RunSettings) -> set[str]:
    changed = settings.changed(nested=True) - {"trainer"}
    if settings.model.compress == (settings.depth > 1):  # That is what its default comes to.
        changed.discard("model.compress")
    if settings.data.split == SPLIT:
        changed.discard("data.split")
    if settings.monotonize.method == "isotonic":
        changed.discard("monotonize.method")
    for key, value in settings.trainer.items():
        if value != TRAINER_DEFAULTS.get(key):
            changed.add(f"trainer.{key}")
    return changed


def _unused_by_method(settings: RunSettings) -> Iterator[_Unused]:
    kind = settings.method.kind
    reason = f"with method={settings.method.name}"
    yield _Unused(_dotted("method", MethodSettings.model_fields, {"name", *kind.keys}), reason)
    if kind.reads_data:
        return
    # The layers are tuned to β, and a transform to the size, whether or not there is data.
    data_keys_read = set()
    if settings.depth > 1:
        data_keys_read.add("beta")
    if settings.transform.name != "none":
        data_keys_read.update(("n", "columns"))
    keys = set(TRAINING_GROUPS) - {"data", "model"}
    keys |= _dotted("data", DataSettings.model_fields, data_keys_read)
    keys |= _dotted("model", ModelSettings.model_fields, {"robust"})
    if not kind.reads_sigma:
        keys.add("sigma")
    yield _Unused(keys, reason)


def _unused_by_model(settings: RunSettings) -> Iterator[_Unused]:
    family = settings.sigma.family
    read = {"family", *settings.sigma.start_options()}
    yield _Unused(_dotted("sigma", SigmaSettings.model_fields, read), f"with sigma={family}")
    is_mlp = family == "mlp" and "sigma" not in settings.targets
    if settings.model.grid and not is_mlp:
        yield _Unused({"model.grid"}, "unless σ is an MLP")
    if family == "step":
        yield _Unused({"monotonize.points"}, "on a step function")
    if settings.monotonize.method == "none" and not settings.model.clip:
        yield _Unused({"monotonize.points"}, "on a σ that is saved with its formula")
    if settings.field.name == "degrees":
        yield _Unused({"field.width"}, "unless field=features or network")
    if settings.field.name == "network":
        yield _Unused({"monotonize.tail"}, "with field=network")
    else:
        yield _Unused({"field.layers"}, "unless field=network")
    if settings.depth == 1 and settings.field.name != "features":
        yield _Unused({"model.robust"}, "at depth 1")


def _unused_by_optimizer(settings: RunSettings) -> Iterator[_Unused]:
    if settings.optimizer.schedule != "plateau":
        yield _Unused({"optimizer.patience"}, "unless optimizer.schedule=plateau")


def _unused_by_data(settings: RunSettings, own_data: bool) -> Iterator[_Unused]:
    if not own_data:
        yield _Unused({"data.standardize"}, "on synthetic data")
        return
    keys = {"data.n", "data.columns", "data.samples", "data.fresh"}
    if settings.depth == 1 and settings.field.name != "features":
        keys.add("data.beta")
    yield _Unused(keys, "on your own matrices")


def _unused_by_trainer(settings: RunSettings) -> Iterator[_Unused]:
    if not settings.trainer.get("gradient_clip_val"):
        yield _Unused({"trainer.gradient_clip_algorithm"}, "without trainer.gradient_clip_val")
    if settings.trainer.get("logger") is False:
        yield _Unused({"trainer.log_every_n_steps"}, "without a logger")
    yield _Unused({"trainer.limit_test_batches"}, "here: data.split sizes the test")
    yield _Unused({"trainer.limit_predict_batches", "trainer.model_registry"}, "in a training run")


def _dotted(group: str, keys: Iterable[str], excepted: Collection[str]) -> set[str]:
    return {f"{group}.{key}" for key in keys if key not in excepted}
