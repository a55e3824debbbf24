"""How a learner takes its batches in: checked, in the theory's units, and with nothing unused."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from lightning.pytorch import Trainer
from torch.utils.data import IterableDataset

from nlap_torch.data.batch import AnyBatch, Batch, MixedBatch
from nlap_torch.data.collate import as_batch
from nlap_torch.data.training_set import TrainingSet
from nlap_torch.data.units import rows_of_features
from nlap_torch.ensembles.digits import require_digits
from nlap_torch.ensembles.models import Bicluster, Ensemble, PlantedSubmatrix, generator
from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import array
from nlap_torch.sigma.feature_field import FeatureField
from nlap_torch.sigma.feature_names import default_names
from nlap_torch.sigma.fitted import Fitted, Units
from nlap_torch.sigma.serialization import is_storable
from nlap_torch.spectral.eager import is_eager
from nlap_torch.spectral.operators.base import Operator
from nlap_torch.spectral.units import Scales, units_to_apply, warn_of_scale
from nlap_torch.training.classifier import Classifier

# An ensemble's features get their units from the rows of so many matrices of noise.
_MATRICES_FOR_FEATURES = 200


class Intake:
    """Stands between any loader and a model."""

    def __init__(self, model: Classifier) -> None:
        self.model = model
        self._converts_in_steps = True

    def to_train_on(self, given: object) -> AnyBatch:
        """A step cannot wait to look at the scale, so the first batch of a fit has decided."""
        units = self.model.fitted.units if self._converts_in_steps else None
        batch = as_batch(given, self.model.two_sided, choose_units=lambda matrices: units)
        return self._with_nothing_unused(batch)

    def to_score(self, given: object, labelled: bool) -> AnyBatch:
        """With a warning if it is on another scale than the training set."""
        if not isinstance(given, Batch | MixedBatch):
            given = as_batch(given, self.model.two_sided, labelled, self._units_of)
        elif given.ensemble is None and self._has_a_scale():
            levels = Scales.of([part.operator for part in given.parts])
            if levels.mostly_outside(self.model.fitted.extent):
                warn_of_scale("These matrices are", self.model.fitted.units)
        field = self.model.builder.field
        features = given.parts[0].features
        if isinstance(field, FeatureField) and features is not None and is_eager():
            field.warn_of_other_units(array(features))
        return self._with_nothing_unused(given)

    def _with_nothing_unused(self, batch: AnyBatch) -> AnyBatch:
        """An ensemble's features may be passed over, which gives the baseline without them."""
        has_own_features = batch.ensemble is None and batch.parts[0].features is not None
        if has_own_features and not self.model.takes_features:
            raise NlapError(
                "The batch has features, a fourth item that nothing here uses. Leave them out, or "
                "train with field=features, which in Python is nl.FeatureField."
            )
        return batch

    def _units_of(self, matrices: Sequence[Operator]) -> Units | None:
        if not self._has_a_scale():
            return self.model.fitted.units
        return units_to_apply(matrices, self.model.fitted)

    def _has_a_scale(self) -> bool:
        """An untrained model has none, and under torch.func no values can be looked at."""
        return is_eager() and self.model.calibrated

    # At the first batch of a fit

    def begin_with_ensemble(self, ensemble: Ensemble, first: Batch) -> None:
        """Its matrices are in the theory's units, and its features in any."""
        field = self._field_without_units()
        if field is not None and ensemble.has_features:
            rng = generator(0)
            no_signal = np.zeros(first.degrees.shape[-1])
            drawn = [ensemble.draw_features(rng, no_signal) for _ in range(_MATRICES_FOR_FEATURES)]
            field.fit_units(np.concatenate(np.array(drawn, float)))

    def begin_with_own_data(self, trainer: Trainer, first: object, fits_noise: bool) -> Ensemble:
        """Fit a new model's units, and give a planted block in its noise, or in Gaussian noise."""
        data = TrainingSet.of_loader(trainer.train_dataloader, first, self.model.two_sided)
        noise = data.noise_for_a_transform() if fits_noise else "gaussian"
        field = self._field_without_units()
        has_own_field = not is_storable(self.model.builder.field)
        rows = rows_of_features(data.items()) if field is not None or has_own_field else None
        # Where a loader cannot be indexed, each rank has seen a batch of its own.
        units, noise, rows = trainer.strategy.broadcast((data.units, noise, rows))
        self.model.fitted = Fitted(units=units, reading=dict(data.reading) or None)
        if field is not None and rows is not None:
            field.fit_units(rows, data.feature_names)
        elif rows is not None:
            if trainer.precision != "64-true":
                require_digits(rows)
            names = tuple(data.feature_names or default_names(rows.shape[-1]))
            self.model.fitted = replace(self.model.fitted, feature_names=names)
        self._converts_in_steps = True
        return Bicluster(noise) if data.two_mode else PlantedSubmatrix(noise)

    def go_on_with_own_data(self, first: object) -> None:
        """For a model that has been trained before."""
        if self.model.fitted.units is None and isinstance(first, Batch | MixedBatch):
            # A checkpoint of an earlier release does not hold the units that its data has.
            self.model.fitted = replace(self.model.fitted, units=first.units)
        self._converts_in_steps = self.to_score(first, labelled=True).units is not None

    def _field_without_units(self) -> FeatureField | None:
        field = self.model.builder.field
        return field if isinstance(field, FeatureField) and not field.has_units else None

    def opening_batches(self, trainer: Trainer, first: AnyBatch) -> Iterable[AnyBatch]:
        """A second pass over the training data, unless that would disturb the first."""
        loader = trainer.train_dataloader
        streamed = isinstance(getattr(loader, "dataset", None), IterableDataset)
        shares_workers = getattr(loader, "persistent_workers", False)
        if loader is None or isinstance(loader, Iterator) or streamed or shares_workers:
            return [first]
        return map(self.to_train_on, map(trainer.strategy.batch_to_device, loader))
