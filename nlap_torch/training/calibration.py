"""What is fitted to the training set before the first step, and is not learned."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import torch
from lightning.pytorch import Trainer
from scipy.special import ndtri
from torch import Tensor
from torch.utils.data import IterableDataset

from nlap_torch.data.batch import Batch
from nlap_torch.data.collate import require_valid
from nlap_torch.data.datamodule import Loader
from nlap_torch.data.training_set import TrainingSet
from nlap_torch.data.units import rows_of_features
from nlap_torch.ensembles.digits import require_digits
from nlap_torch.ensembles.models import Bicluster, Ensemble, PlantedSubmatrix, generator
from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import array
from nlap_torch.sigma.feature_names import default_names
from nlap_torch.sigma.feature_units import FieldWithUnits
from nlap_torch.sigma.field import Degrees
from nlap_torch.sigma.fitted import Fitted
from nlap_torch.sigma.model import SigmaModel
from nlap_torch.sigma.network import NetworkField
from nlap_torch.sigma.serialization import is_storable
from nlap_torch.spectral.builder import Entries, LaplacianBuilder
from nlap_torch.spectral.units import Scales
from nlap_torch.training.classifier import QUANTILES, Classifier
from nlap_torch.training.logistic import fit_logistic, has_both_classes
from nlap_torch.training.options import TAIL

# An ensemble's features get their units from the rows of so many matrices of noise.
_MATRICES_FOR_FEATURES = 200
# A network takes its range of sizes from so many matrices, chosen at random.
_MATRICES_FOR_SIZES = 1000
# Enough degrees to leave 200 of them beyond each end of the default range.
_CALIBRATION_DEGREES = 200_000
# The training set's extent is that of its first batches, until they hold so many matrices.
_MATRICES_FOR_EXTENT = 200
# While training goes on, a readout is fitted to so many matrices.
MATRICES_FOR_READOUT = 1000
# An eigenvalue that hardly varies at the start will do so once the model learns. So it is given
# this spread, in the theory's units, and no more than this slope.
_LEAST_SPREAD = 0.01
_STEEPEST_START = 5.0
_PRIOR_FOR_A_START = 1.0
# Rounding explains so much, as among copies of one graph that differ only in their features.
_NO_SPREAD = 1e-5


def fit_to_ensemble(model: SigmaModel, ensemble: Ensemble, vertices: int) -> None:
    """Its matrices are in the theory's units, and its features in any."""
    field = model.field
    if isinstance(field, FieldWithUnits) and field.needs_units and ensemble.has_features:
        rng = generator(0)
        no_signal = np.zeros(vertices)
        drawn = [ensemble.draw_features(rng, no_signal) for _ in range(_MATRICES_FOR_FEATURES)]
        field.fit_units(np.concatenate(np.array(drawn, float)))


def fit_to_own_data(
    classifier: Classifier, trainer: Trainer, first: object, fits_noise: bool
) -> tuple[Fitted, Ensemble]:
    """A new model's units, and a planted block in the data's noise, or else in Gaussian noise."""
    data = TrainingSet.of_loader(trainer.train_dataloader, first, classifier.two_mode)
    noise = data.noise_for_a_transform() if fits_noise else "gaussian"
    field = classifier.sigma.field
    needs_units = isinstance(field, FieldWithUnits) and field.needs_units
    rows = rows_of_features(data.items()) if needs_units or not is_storable(field) else None
    if isinstance(field, NetworkField):
        shapes = [item.matrix.shape for item in islice(data.items(), _MATRICES_FOR_SIZES)]
        sizes = [sum(shape) if data.two_mode else shape[0] for shape in shapes]
        field.fit_sizes(trainer.strategy.broadcast(sizes))
    # Where a loader cannot be indexed, each rank has seen a batch of its own.
    units, noise, rows = trainer.strategy.broadcast((data.units, noise, rows))
    names = None
    if rows is not None and isinstance(field, FieldWithUnits) and needs_units:
        field.fit_units(rows, data.feature_names)
    elif rows is not None:
        if trainer.precision != "64-true":
            require_digits(rows)
        names = tuple(data.feature_names or default_names(rows.shape[-1]))
    fitted = Fitted(units=units, reading=dict(data.reading) or None, feature_names=names)
    return fitted, Bicluster(noise) if data.two_mode else PlantedSubmatrix(noise)


def has_second_pass(trainer: Trainer) -> bool:
    """Whether the training data can be gone through again, without disturbing the epoch's pass."""
    loader = trainer.train_dataloader
    streamed = isinstance(getattr(loader, "dataset", None), IterableDataset)
    shares_workers = getattr(loader, "persistent_workers", False)
    return not (loader is None or isinstance(loader, Iterator) or streamed or shares_workers)


def opening_batches(trainer: Trainer, first: object) -> Iterable[object]:
    """A second pass over the training data, or else its first batch."""
    if not has_second_pass(trainer):
        return [first]
    return map(trainer.strategy.batch_to_device, trainer.train_dataloader)  # type: ignore[arg-type]


def quantile_probabilities(tail: float) -> np.ndarray:
    """Those at which a classifier keeps the quantiles of the degrees."""
    return np.linspace(tail, 1 - tail, QUANTILES)


@torch.no_grad()
def calibrate(classifier: Classifier, batches: Iterable[Batch], tail: float) -> Fitted:
    """Set σ's range and the readout's origin. Gives what was fitted, now with the data's extent."""
    degrees: list[Tensor] = []
    leading: list[Entries] = []
    for batch in batches:
        if batch.invalid:
            require_valid(batch)
        if sum(len(part.degrees) for part in leading) < _MATRICES_FOR_EXTENT:
            leading += batch.parts
        degrees += [_inputs_of_sigma(classifier, part).flatten() for part in batch.parts]
        if sum(map(len, degrees)) >= _CALIBRATION_DEGREES:
            break
    # NumPy finds so many quantiles sooner in a sorted array.
    quantiles = np.quantile(np.sort(array(torch.cat(degrees))), quantile_probabilities(tail))
    if classifier.sigma.has_network:  # Its field starts at 0, and is bounded to about this range.
        quantiles = ndtri(quantile_probabilities(TAIL))
    if not quantiles[0] < quantiles[-1]:
        require_valid(batch)
        raise NlapError(
            "All rows of the data have the same sum, or the field gives them all one number or "
            "NaN, so σ has nothing to act on."
        )
    assert classifier.quantiles is not None
    classifier.quantiles.copy_(torch.from_numpy(quantiles))
    if classifier.readout.keeps_sign:
        _, logit = classifier.classify(batch)
        classifier.readout.origin += (logit / batch.noise_unit).mean()
    scales = Scales.of([part.matrix for part in leading])
    return replace(classifier.sigma.fitted, extent=scales.extent(), typical=scales.typical())


def batches_for_readout(trainer: Trainer, first: object) -> Iterable[object]:
    """Of a `MatrixData`, the same matrices at any batch size and in every process."""
    loader = trainer.train_dataloader
    if isinstance(loader, Loader):
        return loader.data.source.batches_to_fit(MATRICES_FOR_READOUT)
    return opening_batches(trainer, first)


@torch.no_grad()
def fit_readout(classifier: Classifier, batches: Iterable[Batch], trainer: Trainer) -> None:
    """Start a centred readout at the sign, the slope and the share of label 1 that the data has."""
    columns = []
    for batch in batches:
        assert batch.label is not None
        _, logit = classifier.classify(batch)
        columns.append(array(torch.stack([batch.label, logit, logit * 0 + batch.noise_unit])))
        if sum(one.shape[1] for one in columns) >= MATRICES_FOR_READOUT:
            break
    labels, logits, noise_units = trainer.strategy.broadcast(np.hstack(columns))
    if not has_both_classes(labels):
        return
    readout = classifier.readout
    # The origin was that of one batch, whose matrices may all be of one size.
    offset = np.mean(logits / noise_units)
    (slope,), bias = fit_logistic(logits - offset * noise_units, labels)
    readout.origin += offset
    readout.gain.fill_(slope)
    readout.weights[1] = bias


@torch.no_grad()
def fit_standardized_readout(
    classifier: Classifier, batches: Iterable[Batch], trainer: Trainer
) -> None:
    """Set a readout to the logistic regression on the eigenvalues, each in its own spread.

    They are alike, and vary little beside their size. Raw, they would suit no one learning rate.
    They also drift as the model learns, so this is done before each epoch.
    """
    readout = classifier.readout
    rows = []
    for batch in batches:
        assert batch.label is not None
        unit = torch.zeros_like(batch.label) + (batch.noise_unit if readout.centred else 1)
        rows.append(array(torch.column_stack([batch.label, unit, classifier.excess(batch)])))
        if sum(map(len, rows)) >= MATRICES_FOR_READOUT:
            break
    table = trainer.strategy.broadcast(np.vstack(rows))
    labels = table[:, 0]
    units = table[:, 1:2]
    offset = (table[:, 2:] / units).mean(0)
    excess = table[:, 2:] - offset * units
    spread = np.maximum(excess.std(0), _LEAST_SPREAD)
    readout.origin += readout.origin.new_tensor(offset.squeeze().tolist())
    readout.gain.copy_(torch.from_numpy(1 / spread).squeeze())
    if has_both_classes(labels):
        fit = fit_logistic(excess, labels, _PRIOR_FOR_A_START)
        slopes = (fit.slopes * spread).clip(-_STEEPEST_START, _STEEPEST_START)
        if np.ptp(excess, axis=0).max() < _NO_SPREAD:  # With no slope, nothing would ever learn.
            slopes = np.eye(readout.count)[0] * _LEAST_SPREAD
        readout.weights.copy_(torch.from_numpy(np.append(slopes, fit.bias)))


def _inputs_of_sigma(classifier: Classifier, part: Entries) -> Tensor:
    """The fields that ship stay on the scale of the degrees. A user's may be on any."""
    field = classifier.sigma.field
    builder = LaplacianBuilder(classifier.transform, Degrees() if is_storable(field) else field, ())
    return builder.with_fields([part])[0].field
