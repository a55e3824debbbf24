"""The LightningModule. Its step, `batch_loss`, comes first."""

import math
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Self, SupportsFloat

import numpy as np
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.types import LRSchedulerTypeUnion
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from nlap_torch.data.batch import Batch
from nlap_torch.data.collate import collate
from nlap_torch.data.datamodule import MatrixData, Needs, tell
from nlap_torch.ensembles.models import Bicluster, Ensemble, PlantedSubmatrix
from nlap_torch.ensembles.problems import own_problem
from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.field import Field
from nlap_torch.sigma.fitted import NOTHING_FITTED
from nlap_torch.sigma.model import SigmaModel, with_fitted
from nlap_torch.sigma.monotone import POINTS
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.sigma.storage import CHECKPOINT_KEY, read_checkpoint
from nlap_torch.spectral.modes import full_precision
from nlap_torch.spectral.solvers.base import Deferring
from nlap_torch.spectral.solvers.iterative import Iterative
from nlap_torch.training import calibration, checkpoint_format, optimization, restoring
from nlap_torch.training.apple import leave_mps
from nlap_torch.training.assembly import GivenSigma, GivenTransform, adapt, assemble, refresh_lift
from nlap_torch.training.checkpoint_format import (
    DATA_BEFORE_FORMAT_3,
    GUESSES_KEY,
    Checkpoint,
    upgrade,
)
from nlap_torch.training.checkpoints import kept_checkpoint
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.compiling import CompiledLoss
from nlap_torch.training.faults import Faults, NotFinite, require_moderate
from nlap_torch.training.monotonization import monotone_model
from nlap_torch.training.objectives import OwnObjective, check_objective, losses
from nlap_torch.training.optimization import MakeOptimizer, MakeScheduler
from nlap_torch.training.options import GRID, OWN_OBJECTIVE, TAIL, Options
from nlap_torch.training.scores import COLUMN_COUNT, ScoreColumns, record, score
from nlap_torch.training.solving import BatchSolver, rough_tolerance, shape_of_guesses
from nlap_torch.training.validator import Validator

_IN_PROGRESS_BAR = ("val/loss", "val/accuracy", "beta_star")


class _Unstated(str):
    """A default, which can be told from the same word given by a caller."""


_USUAL_METHOD = _Unstated("isotonic")


class SigmaLearner(LightningModule):
    """Learns σ from labelled matrices, under any Lightning Trainer.

    The logit of a matrix holding a signal is α·λ₁ + γ, where λ₁ is the top eigenvalue of its
    σ-Laplacian. A batch is the first two or more of (matrix, label, signal, features), or a mapping
    with those names, of shapes (batch, n, n), (batch,), (batch, n) and (batch, n, d). Rectangular
    matrices work too, and `matrix` may be sparse, or a list of matrices of any sizes.

    It takes matrices in the units that it was trained on, and warns of any on another scale. A
    centre and a scale are fitted by `MatrixData`, or here if a DataLoader's matrices are plainly
    not in the theory's units. They are saved with the model, as is the noise of a transform.

    It logs `train/loss`, `val/loss`, `val/accuracy`, `val/auc`, `lr` and `beta_star`, and
    `val/overlap_squared` if signals are given. `beta_star` is the theory's threshold for the
    monotone σ on `problem`, and never enters the loss. It is left out where the theory gives none.

    Args:
        sigma: Any module or function that acts on each entry, a name or a file for `load_sigma`,
            or a pair of these for rows and columns. The default is an `MLP`.
        transform: A function of the entries to apply first: "learned", "likelihood" or a module.
        ensemble: The model that `beta_star` is for. By default the one that drew the training
            data. For your own data it is a planted block: in your noise if there is a transform,
            and otherwise in Gaussian noise.
        optimizer: A callable from the parameters to an optimizer. The default is AdamW.
        scheduler: "cosine" (the default), "plateau", "constant", or a callable from the optimizer
            to a scheduler.
        lr: AdamW's rate for σ. The default is 0.003 for an MLP, and otherwise 0.03.
        readout_lr: Its rate for α, γ, the layers and the transform. The default is 0.02.
        weight_decay: AdamW's decay. The default is 1.5 for an MLP, and otherwise 0.
        objective: "bce" to detect a signal, or "recovery" to find it, which needs the signals. Or
            your own function of `(pair, logit, batch)` that gives a loss for each matrix. `pair`
            is an `Eigenpair`, and `batch` has `label`, `signal`, `features` and `matrix`.
        solver: How λ₁ is found; see `top_eigenpair`.
        compress: Whether to take λ₁ on the complement of the all-ones vector.
        readout: "centred" measures λ₁ from the bulk's edge. On your own data it starts as the
            logistic regression on λ₁, whose sign it keeps. "linear" is the paper's affine map.
        clip: Whether σ is constant outside the range of the training data's degrees.
        grid: An MLP is evaluated at so many points, and interpolated between them. 0 evaluates
            it at every degree. The default is 65, or 0 without `clip`.
        monotonize: The method by which `monotone_sigma` is made; see `monotonize`. A
            `NetworkField` takes only "none", which is then the default.
        tail: The fraction of the degrees that is left outside their range, at each end.
        points: The size of the monotone σ's table.
        seed: For the start of a "linear" readout.
        compile: Whether a training step's forward pass and loss are compiled as one graph. On
            CUDA with the fused solver, torch then replays it as a CUDA graph.
        field: What σ sees for each row, in place of its degree: a `FeatureField`, or your own
            `Field`. A `NetworkField` also scales the rows, and its σ is never monotonized.
        eigenvalues: How many of the top ones the readout sees. A matrix with fewer repeats its
            least. With several, your own objective's `pair` is an `Eigenpairs`.

    Raises:
        NlapError: If an argument is impossible, or could not act beside the others.
    """

    def batch_loss(self, batch: Batch, solver: BatchSolver) -> Tensor:
        """The step. By default σ is clipped, and λ₁ is measured from the bulk's edge."""
        laplacians = self.model.laplacians(batch, solver)  # Ŷ + diag σ(Ŷ1)
        top = solver(laplacians, batch)  # λ₁, by eigvalsh or by Lanczos
        logit = self.model.readout(top.eigenvalues, laplacians, batch)  # α·λ₁ + γ
        return losses(self.objective, top, logit, batch).mean()  # binary cross-entropy

    def training_step(self, batch: object, batch_idx: int) -> Tensor:
        batch, solver = self._begin_step(batch)
        with full_precision(batch.device):
            loss = (self._compiled_loss or self.batch_loss)(batch, solver)
        self._unlogged_losses.append(loss.detach())
        return loss

    def __init__(
        self,
        sigma: GivenSigma = None,
        *,
        transform: GivenTransform = None,
        ensemble: Ensemble | None = None,
        optimizer: MakeOptimizer | None = None,
        scheduler: MakeScheduler | str | None = None,
        lr: float | None = None,
        readout_lr: float | None = None,
        weight_decay: float | None = None,
        objective: str | OwnObjective = "bce",
        solver: str = "auto",
        compress: bool = False,
        readout: str = "centred",
        clip: bool = True,
        grid: int | None = None,
        monotonize: str = _USUAL_METHOD,
        tail: float = TAIL,
        points: int = POINTS,
        seed: int = 0,
        compile: bool = False,
        field: Field | None = None,
        eigenvalues: int = 1,
    ) -> None:
        super().__init__()
        own_objective = None if isinstance(objective, str) else objective
        if own_objective is not None or objective == OWN_OBJECTIVE:
            check_objective(own_objective)
        if grid is None:
            grid = GRID if clip else 0
        model = assemble(sigma, transform, field)
        if monotonize is _USUAL_METHOD:
            monotonize = "none" if model.has_network else "isotonic"
        if model.has_network and monotonize != "none":
            raise NlapError("The σ of a NetworkField is never monotonized. Leave monotonize out.")
        # NumPy's scalars are turned into builtins, which a checkpoint may hold.
        self.options = Options(
            objective=str(objective) if own_objective is None else OWN_OBJECTIVE,
            solver=str(solver),
            compress=bool(compress),
            readout=str(readout),
            eigenvalues=int(eigenvalues) if isinstance(eigenvalues, np.integer) else eigenvalues,
            clip=bool(clip),
            grid=int(grid),
            monotonize=monotonize,
            tail=float(tail),
            points=int(points),
            seed=int(seed),
            compile=bool(compile),
            lr=_plain(lr),
            readout_lr=_plain(readout_lr),
            weight_decay=_plain(weight_decay),
        )
        optimization.check(optimizer, scheduler, self.options)
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler or "cosine"
        self.ensemble = ensemble
        self.likelihood = isinstance(transform, str) and transform == "likelihood"
        self.model = Classifier.to_train(model, self.options)
        self.objective = own_objective or self.options.objective
        hyperparameters = asdict(self.options)
        if isinstance(scheduler, str):
            hyperparameters["scheduler"] = scheduler
        self._set_hparams(hyperparameters)
        self._hparams_initial = dict(self.hparams)

        self.validation_rows = np.empty((0, COLUMN_COUNT))
        self._ensemble_of_data: Ensemble | None = None
        self._trained_on: Validator | None = None
        self._set_trained_on(None)
        self._latest_validator: Validator | None = None
        self._has_seen_training_set = False
        # A step cannot wait to look at the scale, so the first batch of a fit decides this.
        self._converts_in_steps = True
        self._reset_steps(in_a_fit=False)
        # The user's own optimizer or scheduler, which a checkpoint had and was not given back.
        self._lost_callables: list[str] = []
        self._guesses_by_rank: Tensor | None = None
        self._latest_lr = math.nan
        self._latest_loss = math.nan
        self._unlogged_losses: list[Tensor] = []
        self._rows_by_loader: dict[int, list[Tensor]] = defaultdict(list)
        self._threshold_step: int | None = None
        # The monotone σ of this epoch's end, for the checkpoint that follows. A list keeps torch
        # from taking it for a part of this module.
        self._fresh_monotone: list[SigmaModel] = []
        # What a validation scores in place of the model as it is learned, if anything.
        self.validated_instead: list[Classifier] = []
        # A model of an earlier release ends as it began: on its splits, with a learned readout.
        self.began_earlier = False

    @property
    def fits_readout(self) -> bool:
        """The paper's readout is only learned, and a user's own loss decides what a logit means."""
        is_linear = self.options.readout == "linear"
        return not (is_linear or callable(self.objective) or self.began_earlier)

    @property
    def sigma(self) -> Nonlinearity:
        """σ as it is being learned, with its layers and its transform."""
        return with_fitted(self.model.sigma, NOTHING_FITTED).simplest()

    @property
    def problem(self) -> Ensemble:
        """The ensemble that `beta_star` is for. Once the model is trained, no data changes it."""
        trained_on = self._trained_on and self._trained_on.ensemble
        known = self.ensemble or trained_on or self._ensemble_of_data
        return known or (Bicluster() if self.model.sigma.two_sided else PlantedSubmatrix())

    @property
    def _validator(self) -> Validator:
        problem = self.problem
        for validator in (self._trained_on, self._latest_validator):
            if validator is not None and validator.ensemble is problem:
                return validator
        self._latest_validator = Validator.of(problem)
        return self._latest_validator

    def monotone_sigma(self) -> Nonlinearity:
        """σ as a run saves it, which is what the theory needs.

        Returns:
            A copy on the CPU that is non-decreasing, unless `monotonize` is "none", and constant
            outside the range of the data. It carries the units, the readout and the problem, and
            `nl.save_sigma` stores them.
        """
        return self.monotone_model().simplest()

    def monotone_model(self) -> SigmaModel:
        """The same, always as a `SigmaModel`."""
        return monotone_model(self.model, self.options, self._validator.problem)

    def forward(self, matrix: object, features: object = None) -> Tensor:
        """Score matrices.

        Args:
            matrix: Of shape (..., n, n) or (..., m, n), dense or sparse, from torch, NumPy or
                SciPy; a NetworkX graph; or a list of matrices of any sizes. They are in the units
                of the training set.
            features: Each row's features, (..., n, d), or a list of them, if the field takes any.

        Returns:
            The logit of there being a signal, of shape (...).

        Warns:
            NumericalWarning: If the matrices are plainly on another scale than the training set.
        """
        return self.model(matrix, features)

    def setup(self, stage: str) -> None:
        leave_mps(self.trainer)
        tell(self._needs, self.trainer.datamodule)  # type: ignore[attr-defined]
        if stage == "fit":
            self._reset_steps(in_a_fit=False)  # Any failure that is known is an earlier fit's.

    @property
    def _needs(self) -> Needs:
        """A `MatrixData` is told these, and makes its batches in such modes, units and features."""
        model = self.model
        sigma = model.sigma
        return Needs(
            model.two_mode,
            sigma.fitted,
            model.takes_features,
            sigma.feature_names,
            self.began_earlier,
            mixes_sizes=sigma.has_network,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        """Lightning sets one name 45 times a step, and torch's own way is slow."""
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    # Optimization

    def configure_optimizers(self) -> Any:
        self._warn_of_lost_callables()
        if self.make_optimizer:
            optimizer = self.make_optimizer([p for p in self.parameters() if p.requires_grad])
        else:
            optimizer = optimization.adamw(self.model, self.objective, self.options)
        config = optimization.schedule(self.make_scheduler, optimizer, self.trainer)
        return {"optimizer": optimizer, "lr_scheduler": config}

    def _warn_of_lost_callables(self, among: Sequence[str] | None = None) -> None:
        lost = [name for name in self._lost_callables if among is None or name in among]
        if lost:
            warnings.warn(
                f"The checkpoint's {' and '.join(lost)} cannot be stored, so the default is used. "
                "Pass your own to load_from_checkpoint.",
                stacklevel=3,
            )

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        self._latest_lr = optimizer.param_groups[0]["lr"]

    def lr_scheduler_step(self, scheduler: LRSchedulerTypeUnion, metric: object) -> None:
        by_epoch = self.trainer.lr_scheduler_configs[0].interval == "epoch"
        if isinstance(scheduler, ReduceLROnPlateau) and by_epoch:
            return  # `step_on_plateau` does it.
        super().lr_scheduler_step(scheduler, metric)

    # Training

    def on_train_start(self) -> None:
        tell(self._needs, self.trainer.train_dataloader)
        self._has_seen_training_set = False
        self._unlogged_losses.clear()
        self.model.readout.drop_correction()
        if self.make_scheduler == "cosine":
            optimization.follow_cosine(self.trainer)
        self._reset_steps(in_a_fit=True)

    def _reset_steps(self, in_a_fit: bool) -> None:
        """Only a fit reads failures later. A loop of the user's own calls no hook."""
        self._faults = Faults(self.device) if in_a_fit else None
        self._guesses: Tensor | None = None
        self._solver_by_kind: dict[object, BatchSolver] = {}
        self._compiled_loss: Callable[[Batch, BatchSolver], Tensor] | None = None
        if self.options.compile:
            accumulates = not in_a_fit or self.trainer.accumulate_grad_batches > 1
            self._compiled_loss = CompiledLoss(self.batch_loss, accumulates)

    def on_train_epoch_start(self) -> None:
        refresh_lift(self.model.sigma)

    def on_train_batch_start(self, batch: object, batch_idx: int) -> None:
        self._fresh_monotone.clear()
        if self._has_seen_training_set and batch_idx > 0:
            return
        is_new = not self._has_seen_training_set and not self.model.calibrated
        with torch.random.fork_rng(devices=[]):
            if not self._has_seen_training_set:
                self._fit_to_training_set(batch)
            if self.fits_readout:
                self._fit_readout(batch, is_new)
        self._has_seen_training_set = True

    def _fit_to_training_set(self, first: object) -> None:
        """Fit what is not learned: the units, the problem, σ's range and the origin of λ₁."""
        sigma = self.model.sigma
        is_new = not self.model.calibrated
        drawn_from = first.ensemble if isinstance(first, Batch) else None
        if isinstance(first, Batch) and drawn_from is not None:
            calibration.fit_to_ensemble(sigma, drawn_from, sum(first.hardest.matrix.sides))
            self._set_trained_on(Validator.of(self.ensemble or drawn_from))
        elif is_new:
            fits_noise = self.ensemble is None and sigma.transform is not None
            sigma.fitted, block = calibration.fit_to_own_data(
                self.model, self.trainer, first, fits_noise
            )
            self._set_trained_on(Validator.of(self.ensemble or block))
        else:
            if sigma.fitted.units is None and isinstance(first, Batch):
                # A checkpoint of an earlier release does not hold the units that its data has.
                sigma.fitted = replace(sigma.fitted, units=first.units)
            self._converts_in_steps = self.model.prepare_batch(first, True).units is not None

        if is_new or drawn_from is not None:
            n = max(noise_unit(one.sides) for one in self._to_train_on(first).operators) ** 2
            adapt(sigma, self.problem, n, likelihood=self.likelihood and is_new)
        if is_new:
            batches = map(self._to_train_on, calibration.opening_batches(self.trainer, first))
            fitted = calibration.calibrate(self.model, batches, self.options.tail)
            # Under DDP the next forward pass copies the rest of rank 0's calibration.
            sigma.fitted = self.trainer.strategy.broadcast(fitted)

    def _fit_readout(self, first: object, is_new: bool) -> None:
        """Before an epoch. λ₁ from the bulk's edge needs only a start, on a user's data."""
        if self.model.readout.keeps_sign:
            fit = calibration.fit_readout
            is_due = is_new and getattr(first, "ensemble", None) is None
        else:
            fit = calibration.fit_standardized_readout
            is_due = is_new or calibration.has_second_pass(self.trainer)
        if is_due:
            batches = map(self._to_train_on, calibration.batches_for_readout(self.trainer, first))
            fit(self.model, batches, self.trainer)

    def _set_trained_on(self, validator: Validator | None) -> None:
        """The problem also decides whether a square matrix is taken as a table."""
        self._trained_on = validator
        has_balance = self.problem.two_mode_balance is not None
        self.model.two_mode = self.model.sigma.two_sided or has_balance

    def _to_train_on(self, given: object) -> Batch:
        model = self.model
        units = model.sigma.fitted.units if self._converts_in_steps else None
        batch = given if isinstance(given, Batch) else collate(given, model.two_mode, units=units)
        model.require_fit(batch)
        return batch

    def _begin_step(self, given: object) -> tuple[Batch, BatchSolver]:
        """Each kind of batch is checked against the model, and gets its solver, only once."""
        batch = given if isinstance(given, Batch) else self._to_train_on(given)
        if batch.kind not in self._solver_by_kind:
            self._solver_by_kind[batch.kind] = self._solver_for_steps(self._to_train_on(batch))
        solver = self._solver_by_kind[batch.kind]
        if self._faults is not None:
            self._faults.steps += 1
            if solver.tally is not None and batch.invalid is not None:
                self._faults.invalid += batch.invalid
        return batch, solver

    def _solver_for_steps(self, batch: Batch) -> BatchSolver:
        """A step needs less precision than a score, and may leave its failures on the device."""
        solver = self.model.solver_for(batch, resolves=self.objective != "bce")
        self.model.last_solver = solver.name
        faults = self._faults if isinstance(solver, Deferring) else None
        self._guesses = self._first_guesses(batch)
        return BatchSolver(
            solver,
            self.options.eigenvalues,
            with_overlap=self.objective == "recovery",
            with_pairs=callable(self.objective),
            tolerance=rough_tolerance(batch),
            tally=None if faults is None else faults.tally,
            guesses=self._guesses if isinstance(solver, Iterative) else None,
        )

    def _first_guesses(self, batch: Batch) -> Tensor | None:
        """σ changes little in an epoch, so a start from the last one saves a third of a solve.

        All ranks have them or none does, whichever solver `auto` has chosen for each.
        """
        options = self.options
        shape = shape_of_guesses(batch, options.eigenvalues)
        is_plain_fit = self._faults is not None and self.objective == "bce" and not options.compile
        if shape is None or options.solver == "eigvalsh" or not is_plain_fit:
            return None
        earlier = self._guesses_by_rank
        if earlier is not None and earlier.shape == (self.trainer.world_size, *shape):
            return earlier[self.global_rank].to(batch.device, torch.float16, copy=True)
        return torch.zeros(shape, dtype=torch.float16, device=batch.device)

    def _gather_guesses(self) -> None:
        """For a checkpoint, without which a resumed run's steps would differ by rounding."""
        if self._guesses is not None:
            of_all_ranks = self.trainer.strategy.all_gather(self._guesses)
            self._guesses_by_rank = of_all_ranks.view(-1, *self._guesses.shape)

    def on_train_batch_end(self, outputs: object, batch: object, batch_idx: int) -> None:
        """`train/loss` is the mean since its last point. Logging costs a tenth of a small step."""
        interval = self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        due = interval and self.global_step % interval == 0
        if due and self._unlogged_losses:
            self.log("train/loss", self._take_loss(), on_step=True, on_epoch=False, batch_size=1)

    def _check_steps(self) -> None:
        """Raise if a step failed on any rank. It comes before any log, score or checkpoint."""
        if self._faults is not None:
            self._faults.check(self.parameters(), self._sum_over_ranks)

    def _sum_over_ranks(self, counts: Tensor) -> Tensor:
        return self.trainer.strategy.reduce(counts, reduce_op="sum")

    def _take_loss(self) -> float:
        """The mean over all ranks of the losses that have not been logged."""
        self._check_steps()
        mean = torch.stack(self._unlogged_losses).mean()
        self._unlogged_losses.clear()
        self._latest_loss = float(self.trainer.strategy.reduce(mean, reduce_op="mean"))
        require_moderate("the loss", self._latest_loss)
        return self._latest_loss

    def on_train_epoch_end(self) -> None:
        metrics = {}
        if self._unlogged_losses:
            metrics["train/loss"] = self._take_loss()
        else:  # The last step has logged it. Callbacks look for it here.
            self.trainer.callback_metrics["train/loss"] = torch.tensor(self._latest_loss)
        metrics["lr"] = float(self._latest_lr)
        if self._threshold_step != self.global_step:
            metrics |= self._beta_star()
        self._log_all(metrics)
        optimization.step_on_plateau(self.trainer, metrics)

    def on_train_end(self) -> None:
        self._check_steps()
        self._gather_guesses()
        self._reset_steps(in_a_fit=False)
        refresh_lift(self.model.sigma)

    def teardown(self, stage: str) -> None:
        self._fresh_monotone.clear()

    # Validation, test and prediction

    def on_validation_model_eval(self) -> None:
        self._check_steps()  # First, or a failure would leave the model in evaluation mode.
        super().on_validation_model_eval()

    def on_validation_start(self) -> None:
        if self.trainer.state.fn == "validate":
            self._warn_of_lost_callables(among=["objective"])
        tell(self._needs, self.trainer.val_dataloaders)

    def on_test_start(self) -> None:
        self._warn_of_lost_callables(among=["objective"])
        tell(self._needs, self.trainer.test_dataloaders)

    def on_predict_start(self) -> None:
        tell(self._needs, self.trainer.predict_dataloaders)

    def validation_step(self, batch: object, batch_idx: int, dataloader_idx: int = 0) -> None:
        batch = self.model.prepare_batch(batch, labelled=True)
        self._ensemble_of_data = batch.ensemble or self._ensemble_of_data
        (classifier,) = self.validated_instead or [self.model]
        self._rows_by_loader[dataloader_idx].append(record(classifier, self.objective, batch))

    def test_step(self, batch: object, batch_idx: int, dataloader_idx: int = 0) -> None:
        self.validation_step(batch, batch_idx, dataloader_idx)

    def predict_step(self, batch: object, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        _, logit = self.model.classify(self.model.prepare_batch(batch, labelled=False))
        return logit

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def _log_scores(self, stage: str) -> None:
        rows_by_loader = self._rows_by_loader
        self._rows_by_loader = defaultdict(list)
        metrics = {}
        for loader, batches in rows_by_loader.items():
            of_all_ranks = self.trainer.strategy.all_gather(torch.cat(batches))
            rows = array(of_all_ranks).reshape(-1, COLUMN_COUNT)
            suffix = f"/dataloader_idx_{loader}" if len(rows_by_loader) > 1 else ""
            for name, value in score(rows).items():
                metrics[f"{stage}/{name}{suffix}"] = value
            if stage == "val":
                self.validation_rows = rows
            if self.trainer.state.fn == "fit" and self.global_step:
                require_moderate("the mean logit", np.abs(ScoreColumns(*rows.T).logit).mean())
        if not math.isfinite(sum(metrics.values())):
            raise NotFinite(f"the {stage} loss is not finite")
        self._threshold_step = None if self.trainer.sanity_checking else self.global_step
        metrics |= self._beta_star()
        self._log_all(metrics)

    def _beta_star(self) -> dict[str, float]:
        """β* of the monotone σ, as a metric. There is none if the theory does not cover it."""
        monotone = self.monotone_model()
        self._fresh_monotone = [monotone]
        beta_star = self._validator.beta_star(monotone)
        return {} if math.isnan(beta_star) else {"beta_star": beta_star}

    def _log_all(self, metrics: dict[str, float]) -> None:
        """Every rank holds the same values already. Syncing only keeps Lightning from warning."""
        several_ranks = self.trainer.world_size > 1
        for name, value in metrics.items():
            self.log(name, value, prog_bar=name in _IN_PROGRESS_BAR, sync_dist=several_ranks)

    # Checkpoints

    def on_save_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._check_steps()
        self._gather_guesses()
        makers = {
            "optimizer": self.make_optimizer,
            "scheduler": self.make_scheduler,
            "objective": self.objective,
        }
        checkpoint[CHECKPOINT_KEY] = checkpoint_format.describe_learner(
            self.model.sigma,
            self._fresh_monotone.pop() if self._fresh_monotone else self.monotone_model(),
            self._structure,
            likelihood=self.likelihood,
            callables=[name for name, maker in makers.items() if callable(maker)],
            solver=[self.device.type, self.model.last_solver],
            began_earlier=self.began_earlier,
        )
        if self._guesses_by_rank is not None and "optimizer_states" in checkpoint:
            checkpoint[GUESSES_KEY] = self._guesses_by_rank

    @cached_property
    def _structure(self) -> str | None:
        return checkpoint_format.describe_structure(self.model.sigma)

    def on_load_checkpoint(self, checkpoint: Checkpoint) -> None:
        stored = upgrade(checkpoint)
        self._reset_steps(in_a_fit=False)  # Any failure that is known was that of other weights.
        self._guesses_by_rank = checkpoint.get(GUESSES_KEY)
        weights = checkpoint["state_dict"]
        checkpoint_format.rename_weights(weights, prefix="")
        if not callable(self.objective):  # A user's own loss may have had weights.
            for name in [name for name in weights if name.startswith("objective.")]:
                del weights[name]
        problem = own_problem(checkpoint_format.restore_model(self.model.sigma, stored))
        self._set_trained_on(None if problem is None else Validator.recorded(problem))
        self.began_earlier = stored.get("began_earlier", True)
        data = getattr(self._trainer, "datamodule", None)
        tell(self._needs, data)
        if isinstance(data, MatrixData) and stored["format"] < 3:
            data.load_state_dict(DATA_BEFORE_FORMAT_3)
        device = self._trainer.strategy.root_device if self._trainer else self.device
        device_type, solver = stored["solver"]
        if device_type == device.type:
            self.model.last_solver = solver

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        checkpoint_format.rename_weights(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *rest)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: str | torch.device | None = None,
        **arguments: Any,
    ) -> Self:
        """Rebuild a learner. Nothing that the file names is imported or run.

        Args:
            checkpoint_path: A checkpoint of any release, as a path or an open file. A run's folder
                stands for the checkpoint of the epoch that it kept.
            map_location: The device to load onto. The default is the CPU.
            **arguments: Arguments of the constructor. A σ, a transform, a field, an objective, an
                optimizer or a scheduler of your own is not in the file, and has to be given again.

        Returns:
            The learner, with the weights that it had.

        Raises:
            NlapError: If the file is damaged, or needs a σ that is not given or does not fit.
        """
        if isinstance(checkpoint_path, str | os.PathLike):
            checkpoint_path = kept_checkpoint(Path(checkpoint_path))
        checkpoint = read_checkpoint(checkpoint_path)
        stored = upgrade(checkpoint)
        lost = [name for name in stored["callables"] if name not in arguments]
        arguments |= restoring.stored_parts(stored, arguments, origin=str(checkpoint_path))
        if "objective" in stored["callables"]:
            arguments.setdefault("objective", "bce")
        if checkpoint.get("hyper_parameters", {}).get("solver") == "fused":
            arguments.setdefault("solver", "auto")  # It is loaded onto the CPU, by default.
        arguments["weights_only"] = True
        content = restoring.sanitised(checkpoint, own_optimizer="optimizer" in arguments)
        try:
            learner = super().load_from_checkpoint(content, map_location or "cpu", **arguments)
        except RuntimeError as error:
            raise NlapError(f"This σ does not fit {checkpoint_path}: {error}") from error
        learner.likelihood = stored["likelihood"]
        learner._lost_callables = lost
        return learner


def _plain(rate: SupportsFloat | None) -> float | None:
    return None if rate is None else float(rate)
