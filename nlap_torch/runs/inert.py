"""Settings that cannot act in a given run. They do no harm, so they get a warning."""

import inspect
from collections.abc import Iterator

from nlap_torch.runs.settings import TRAINER_DEFAULTS, RunSettings
from nlap_torch.sigma.documents import FAMILIES
from nlap_torch.theory.tuning import SEARCHES

_METHOD_KEYS = {"threshold": {"steps", "lr"}, "closed_form": {"slack"}} | {
    name: {"restarts"} for name in SEARCHES
}


def start_keys(family: str) -> list[str]:
    """The `sigma.*` keys that a family starts from."""
    start = getattr(FAMILIES[family], "start", None)
    return list(inspect.signature(start).parameters) if start else []


def inert_settings(settings: RunSettings, own_data: bool) -> list[str]:
    """One sentence for each cause."""
    changed = settings.changed(nested=True) - {"trainer"} | {
        f"trainer.{key}"
        for key, value in settings.trainer.items()
        if value != TRAINER_DEFAULTS.get(key)
    }
    sentences = []
    for keys, reason in _causes(settings, own_data):
        hit = sorted(key for key in changed if key in keys or key.split(".")[0] in keys)
        changed -= set(hit)
        if hit:
            sentences.append(f"{', '.join(hit)} {'have' if hit[1:] else 'has'} no effect {reason}.")
    return sentences


def _causes(settings: RunSettings, own_data: bool) -> Iterator[tuple[set[str], str]]:
    method, family = settings.method.name, settings.sigma.family
    unused = {"restarts", "steps", "lr", "slack"} - _METHOD_KEYS.get(method, set())
    yield {f"method.{key}" for key in unused}, f"with method={method}"
    if method != "data":
        keys = {"solver", "objective", "optimizer", "monotonize", "trainer"}
        keys |= {f"model.{key}" for key in type(settings.model).model_fields if key != "robust"}
        used = {"beta"} if settings.depth > 1 else set()
        used |= {"n", "columns"} if settings.transform.name != "none" else set()
        keys |= {f"data.{key}" for key in type(settings.data).model_fields.keys() - used}
        yield keys | ({"sigma"} if method == "closed_form" else set()), f"with method={method}"
    unused = type(settings.sigma).model_fields.keys() - {"family", *start_keys(family)}
    yield {f"sigma.{key}" for key in unused}, f"with sigma={family}"
    if family != "mlp" or "sigma" in settings.targets:
        yield {"model.grid"} if settings.model.grid else set(), "unless σ is an MLP"
    if family == "step":
        yield {"monotonize.points"}, "on a step function"
    if settings.depth == 1:
        yield {"model.robust"}, "at depth 1"
    if settings.optimizer.schedule != "plateau":
        yield {"optimizer.patience"}, "unless optimizer.schedule=plateau"
    if own_data:
        keys = {"data.n", "data.columns", "data.samples", "data.fresh"}
        yield keys | ({"data.beta"} if settings.depth == 1 else set()), "on your own matrices"
    else:
        yield {"data.standardize"}, "on synthetic data"
    if not settings.trainer.get("gradient_clip_val"):
        yield {"trainer.gradient_clip_algorithm"}, "without trainer.gradient_clip_val"
    if settings.trainer.get("logger") is False:
        yield {"trainer.log_every_n_steps"}, "without a logger"
    yield {"trainer.limit_test_batches"}, "here: data.split sizes the test"
    yield {"trainer.limit_predict_batches", "trainer.model_registry"}, "in a training run"
