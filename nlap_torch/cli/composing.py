"""Compose a sweep's config once for each choice of groups. Hydra does it twice for each job."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import permutations

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, OverrideType
from omegaconf import DictConfig

# Each takes some 300 kB.
_MOST_CONFIGS_KEPT = 100


@contextmanager
def composing_once() -> Iterator[None]:
    """Within it, jobs that differ only in the values of some keys share one composition."""
    compose = ConfigLoaderImpl.load_sweep_config
    parse = lru_cache(maxsize=None)(OverridesParser.create().parse_override)
    composed: dict[tuple[str, ...], DictConfig] = {}

    def load_sweep_config(
        loader: ConfigLoaderImpl, master_config: DictConfig, sweep_overrides: list[str]
    ) -> DictConfig:
        overrides = list(map(parse, sweep_overrides))
        values = _plain_values(overrides, loader)
        form = tuple(
            override.key_or_group if override in values else line
            for override, line in zip(overrides, sweep_overrides, strict=True)
        )
        if form not in composed:
            if len(composed) == _MOST_CONFIGS_KEPT:
                composed.popitem()
            composed[form] = compose(loader, master_config, sweep_overrides)
        config = copy.deepcopy(composed[form])
        loader._apply_overrides_to_config(values, config)
        _record(overrides, config)
        return config

    # Hydra takes a sweeper or a loader of one's own only from a package called hydra_plugins.
    ConfigLoaderImpl.load_sweep_config = load_sweep_config  # type: ignore[assignment]
    try:
        yield
    finally:
        ConfigLoaderImpl.load_sweep_config = compose  # type: ignore[method-assign]


def _plain_values(overrides: Sequence[Override], loader: ConfigLoaderImpl) -> list[Override]:
    """Those that give a key of the task a single value, and so can be applied again over it."""
    of_keys = [one for one in overrides if not loader.repository.group_exists(one.key_or_group)]
    for first, second in permutations(of_keys, 2):
        if f"{second.key_or_group}.".startswith(f"{first.key_or_group}."):
            return []  # Their order matters.
    return [
        override
        for override in of_keys
        if override.type == OverrideType.CHANGE
        and not override.is_hydra_override()
        and not isinstance(override.value(), dict | list)
    ]


def _record(overrides: Sequence[Override], config: DictConfig) -> None:
    """Hydra's own account of what the job was given."""
    of_task = [override for override in overrides if not override.is_hydra_override()]
    config.hydra.overrides.task = [override.input_line for override in of_task]
    naming = config.hydra.job.config.override_dirname
    config.hydra.job.override_dirname = get_overrides_dirname(
        of_task, naming.exclude_keys, item_sep=naming.item_sep, kv_sep=naming.kv_sep
    )
