"""The LightningModule."""

import json
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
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
from nlap_torch.data.collate import as_tensors
from nlap_torch.data.datamodule import MatrixData, introduce
from nlap_torch.ensembles.models import Bicluster, Ensemble, PlantedSubmatrix
from nlap_torch.ensembles.problems import own_problem
from nlap_torch.errors import NlapError
from nlap_torch.sigma.base import Nonlinearity, array
from nlap_torch.sigma.feature_field import FeatureField, names_needed
from nlap_torch.sigma.feature_names import in_order
from nlap_torch.sigma.field import Field
from nlap_torch.sigma.fitted import fitted_of, with_fitted
from nlap_torch.sigma.model import as_model
from nlap_torch.sigma.serialization import describe, is_shipped, is_storable, without_own_field
from nlap_torch.sigma.sides import noise_unit
from nlap_torch.sigma.storage import (
    CHECKPOINT_FORMAT,
    CHECKPOINT_KEY,
    OWN_FIELD_KEY,
    load_sigma,
    read_checkpoint,
)
from nlap_torch.sigma.transform import Assumptions
from nlap_torch.training import optimization, restoring
from nlap_torch.training.apple import leave_mps
from nlap_torch.training.assembly import (
    GivenSigma,
    GivenTransform,
    adapt,
    assemble,
    refresh_lift,
    set_lift,
)
from nlap_torch.training.checkpoint_format import (
    DATA_BEFORE_FORMAT_3,
    Checkpoint,
    LearnerRecord,
    upgrade,
)
from nlap_torch.training.classifier import Classifier
from nlap_torch.training.faults import NotFinite, require_moderate
from nlap_torch.training.intake import Intake
from nlap_torch.training.judging import Judge
from nlap_torch.training.objectives import OwnObjective, check_objective
from nlap_torch.training.optimization import MakeOptimizer, MakeScheduler, Rates
from nlap_torch.training.options import DEFAULT_GRID, OWN_OBJECTIVE, Options
from nlap_torch.training.scores import COLUMN_COUNT, Columns, record, score
from nlap_torch.training.step import Stepper

_IN_PROGRESS_BAR = ("val/loss", "val/accuracy", "beta_star")
_OF_LOSS = "model.objective."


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
        readout: "centred" keeps α positive and measures λ₁ from the bulk's edge. "linear" is
            a plain affine map.
        clip: Whether σ is constant outside the range of the training data's degrees.
        grid: An MLP is evaluated at so many points, and interpolated between them. 0 evaluates
            it at every degree. The default is 65, or 0 without `clip`.
        monotonize: The method by which `monotone_sigma` is made; see `monotonize`.
        tail: The fraction of the degrees that is left outside their range, at each end.
        points: The size of the monotone σ's table.
        seed: For the start of a "linear" readout.
        compile: Whether a training step's forward pass and loss are compiled as one graph. On
            CUDA with the fused solver, torch then replays it as a CUDA graph.
        field: What σ sees for each row, in place of its degree: a `FeatureField`, or your own
            `Field`.

    Raises:
        NlapError: If an argument is impossible, or could not act beside the others.
    """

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
        monotonize: str = "isotonic",
        tail: float = 1e-3,
        points: int = 257,
        seed: int = 0,
        compile: bool = False,
        field: Field | None = None,
    ) -> None:
        super().__init__()
        own_objective = None if isinstance(objective, str) else objective
        if own_objective is not None or objective == OWN_OBJECTIVE:
            check_objective(own_objective)
        if grid is None:
            grid = DEFAULT_GRID if clip else 0
        # NumPy's scalars are turned into builtins, which a checkpoint may hold.
        options = Options(
            objective=str(objective) if own_objective is None else OWN_OBJECTIVE,
            solver=str(solver),
            compress=bool(compress),
            readout=str(readout),
            clip=bool(clip),
            grid=int(grid),
            monotonize=monotonize,
            tail=float(tail),
            points=int(points),
            seed=int(seed),
            compile=bool(compile),
        )
        self.rates = Rates(
            lr=_plain(lr), readout_lr=_plain(readout_lr), weight_decay=_plain(weight_decay)
        )
        optimization.check(optimizer, scheduler, self.rates)
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler or "cosine"
        self.ensemble = ensemble
        self.likelihood = isinstance(transform, str) and transform == "likelihood"
        self.model = Classifier(assemble(sigma, transform, field), options, own_objective)
        hyperparameters = asdict(options) | asdict(self.rates)
        if isinstance(scheduler, str):
            hyperparameters["scheduler"] = scheduler
        self._set_hparams(hyperparameters)
        self._hparams_initial = dict(self.hparams)

        self.validation_rows = np.empty((0, COLUMN_COUNT))
        self._ensemble_of_data: Ensemble | None = None
        self._trained_on: Judge | None = None
        self._latest_judge: Judge | None = None
        self._has_seen_training_set = False
        self._intake = Intake(self.model)
        self._stepper: Stepper | None = None
        # The user's own optimizer or scheduler, which a checkpoint had and was not given back.
        self._lost_callables: list[str] = []
        self._latest_lr = math.nan
        self._latest_loss = math.nan
        self._unlogged_losses: list[Tensor] = []
        self._rows_by_loader: dict[int, list[Tensor]] = defaultdict(list)
        self._threshold_step: int | None = None
        # The monotone σ of this epoch's end, for the checkpoint that follows. A list keeps torch
        # from taking it for a part of this module.
        self._fresh_monotone: list[Nonlinearity] = []

    @property
    def sigma(self) -> Nonlinearity:
        """σ as it is being learned, with its layers and its transform."""
        return self.model.sigma

    @property
    def problem(self) -> Ensemble:
        """The ensemble that `beta_star` is for. Once the model is trained, no data changes it."""
        trained_on = self._trained_on and self._trained_on.ensemble
        known = self.ensemble or trained_on or self._ensemble_of_data
        return known or (Bicluster() if self.model.two_sided else PlantedSubmatrix())

    @property
    def _judge(self) -> Judge:
        problem = self.problem
        for judge in (self._trained_on, self._latest_judge):
            if judge is not None and judge.ensemble is problem:
                return judge
        self._latest_judge = Judge.of(problem)
        return self._latest_judge

    def monotone_sigma(self) -> Nonlinearity:
        """σ as a run saves it, which is what the theory needs.

        Returns:
            A copy on the CPU that is non-decreasing, and constant outside the range of the data.
            It carries the units, the readout and the problem, and `nl.save_sigma` stores them.
        """
        sigma = self.model.monotone_sigma()
        refresh_lift(sigma)
        if not self.model.calibrated:
            return sigma
        readout = self.model.saved_readout()
        fitted = replace(self.model.fitted, problem=self._judge.problem, readout=readout)
        return with_fitted(sigma, fitted)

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
        matrix = as_tensors(matrix, self.device)
        features = in_order(features, names_needed(self.model.builder.field, self.model.fitted))
        rows: Any = as_tensors(features, self.device, for_integers=torch.float64)
        if rows is not None and not isinstance(matrix, Tensor | list):
            raise NlapError("Beside features, give the matrices as a tensor or a list.")
        if not isinstance(matrix, Tensor | list) or (rows is None and isinstance(matrix, list)):
            return self._logits(matrix)  # A whole batch, or something to refuse.
        if isinstance(matrix, list) or matrix.ndim in (0, 1, 3):
            return self._logits({"matrix": matrix, "features": rows})
        if matrix.ndim == 2:
            listed = None if rows is None else [rows]
            return self._logits({"matrix": [matrix], "features": listed})[0]
        flat = rows.flatten(0, -3) if isinstance(rows, Tensor) and rows.ndim > 2 else rows
        logits = self._logits({"matrix": matrix.flatten(0, -3), "features": flat})
        return logits.view(matrix.shape[:-2])

    def _logits(self, batch: object) -> Tensor:
        return self.model(self._intake.to_score(batch, labelled=False)).logit

    def setup(self, stage: str) -> None:
        leave_mps(self.trainer)
        if stage == "fit":
            self._stepper = None  # Any failure that it knows of belongs to an earlier fit.

    # Optimization

    def configure_optimizers(self) -> Any:
        self._warn_of_lost_callables()
        if self.make_optimizer:
            optimizer = self.make_optimizer([p for p in self.parameters() if p.requires_grad])
        else:
            optimizer = optimization.adamw(self.model, self.rates)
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
            return  # `_step_on_plateau` does it.
        super().lr_scheduler_step(scheduler, metric)

    def _step_on_plateau(self, metrics: dict[str, float]) -> None:
        """Lightning would do this after the checkpoint, and a resumed run would lose the step."""
        known = self.trainer.callback_metrics | metrics
        for config in self.trainer.lr_scheduler_configs:
            due = config.interval == "epoch" and (self.current_epoch + 1) % config.frequency == 0
            if config.reduce_on_plateau and due and config.monitor in known:
                config.scheduler.step(float(known[config.monitor]))  # type: ignore[arg-type]

    # Training

    def on_train_start(self) -> None:
        introduce(self.model, self.trainer.train_dataloader)
        self._has_seen_training_set = False
        self._unlogged_losses.clear()
        if self.make_scheduler == "cosine":
            optimization.follow_cosine(self.trainer)
        accumulates = self.trainer.accumulate_grad_batches > 1
        self._stepper = Stepper(self.model, accumulates, defers=True)

    def on_train_epoch_start(self) -> None:
        refresh_lift(self.sigma)

    def on_train_batch_start(self, batch: object, batch_idx: int) -> None:
        self._fresh_monotone.clear()
        if not self._has_seen_training_set:
            with torch.random.fork_rng(devices=[]):
                self._fit_to_training_set(batch)
            self._has_seen_training_set = True

    def _fit_to_training_set(self, first: object) -> None:
        """Fit what is not learned: the units, the problem, σ's range and the level of λ₁."""
        is_new = not self.model.calibrated
        drawn_from = first.ensemble if isinstance(first, Batch) else None
        if drawn_from is not None:
            assert isinstance(first, Batch)
            self._intake.begin_with_ensemble(drawn_from, first)
            self._trained_on = Judge.of(self.ensemble or drawn_from)
        elif is_new:
            fits_noise = self.ensemble is None and as_model(self.sigma).transform is not None
            block = self._intake.begin_with_own_data(self.trainer, first, fits_noise)
            self._trained_on = Judge.of(self.ensemble or block)
        else:
            self._intake.go_on_with_own_data(first)

        batch = self._intake.to_train_on(first)
        if is_new or drawn_from is not None:
            n = max(noise_unit(part.operator.sides) for part in batch.parts) ** 2
            adapt(self.sigma, self.problem, n, likelihood=self.likelihood and is_new)
        if is_new:
            self.model.calibrate(self._intake.opening_batches(self.trainer, batch))
            # Under DDP the next forward pass copies the rest of rank 0's calibration.
            self.model.fitted = self.trainer.strategy.broadcast(self.model.fitted)

    def training_step(self, batch: object, batch_idx: int) -> Tensor:
        if self._stepper is None:  # A loop of the user's own calls no hook.
            self._stepper = Stepper(self.model, accumulates=True, defers=False)
        loss = self._stepper.loss(self._intake.to_train_on(batch))
        self._unlogged_losses.append(loss.detach())
        return loss

    def on_train_batch_end(self, outputs: object, batch: object, batch_idx: int) -> None:
        """`train/loss` is the mean since its last point. Logging costs a tenth of a small step."""
        interval = self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        due = interval and self.global_step % interval == 0
        if due and self._unlogged_losses:
            self.log("train/loss", self._take_loss(), on_step=True, on_epoch=False, batch_size=1)

    def _check_steps(self) -> None:
        """Raise if a step failed on any rank. It comes before any log, score or checkpoint."""
        if self._stepper is not None:
            self._stepper.faults.check(self.parameters(), self._sum_over_ranks)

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
            metrics |= self._threshold()
        self._log_all(metrics)
        self._step_on_plateau(metrics)

    def on_train_end(self) -> None:
        self._check_steps()
        self._stepper = None

    def teardown(self, stage: str) -> None:
        self._fresh_monotone.clear()

    # Validation, test and prediction

    def on_validation_model_eval(self) -> None:
        self._check_steps()  # First, or a failure would leave the model in evaluation mode.
        super().on_validation_model_eval()

    def on_validation_start(self) -> None:
        if self.trainer.state.fn == "validate":
            self._warn_of_lost_callables(among=["objective"])
        introduce(self.model, self.trainer.val_dataloaders)

    def on_test_start(self) -> None:
        self._warn_of_lost_callables(among=["objective"])
        introduce(self.model, self.trainer.test_dataloaders)

    def on_predict_start(self) -> None:
        introduce(self.model, self.trainer.predict_dataloaders)

    def validation_step(self, batch: object, batch_idx: int, dataloader_idx: int = 0) -> None:
        accepted = self._intake.to_score(batch, labelled=True)
        self._ensemble_of_data = accepted.ensemble or self._ensemble_of_data
        self._rows_by_loader[dataloader_idx].append(record(accepted, self.model(accepted)))

    def test_step(self, batch: object, batch_idx: int, dataloader_idx: int = 0) -> None:
        self.validation_step(batch, batch_idx, dataloader_idx)

    def predict_step(self, batch: object, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._logits(batch)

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
                require_moderate("the mean logit", np.abs(Columns(*rows.T).logit).mean())
        if not math.isfinite(sum(metrics.values())):
            raise NotFinite(f"the {stage} loss is not finite")
        self._threshold_step = None if self.trainer.sanity_checking else self.global_step
        metrics |= self._threshold()
        self._log_all(metrics)

    def _threshold(self) -> dict[str, float]:
        """The metric `beta_star`, unless the theory does not cover the model."""
        sigma = self.monotone_sigma()
        self._fresh_monotone = [sigma]
        threshold = self._judge.threshold(sigma)
        return {} if math.isnan(threshold) else {"beta_star": threshold}

    def _log_all(self, metrics: dict[str, float]) -> None:
        """Every rank holds the same values already. Syncing only keeps Lightning from warning."""
        several_ranks = self.trainer.world_size > 1
        for name, value in metrics.items():
            self.log(name, value, prog_bar=name in _IN_PROGRESS_BAR, sync_dist=several_ranks)

    # Checkpoints

    def on_save_checkpoint(self, checkpoint: Checkpoint) -> None:
        self._check_steps()
        model = as_model(self.sigma)
        monotone = self._fresh_monotone.pop() if self._fresh_monotone else self.monotone_sigma()
        makers: dict[str, object] = {
            "optimizer": self.make_optimizer,
            "scheduler": self.make_scheduler,
        }
        makers["objective"] = self.model.objective
        checkpoint[CHECKPOINT_KEY] = LearnerRecord(
            format=CHECKPOINT_FORMAT,
            sigma=json.dumps(describe(without_own_field(monotone))),
            structure=self._structure,
            transform=None if model.transform is None else json.dumps(asdict(model.assumed)),
            likelihood=self.likelihood,
            callables=[name for name, maker in makers.items() if callable(maker)],
            solver=[self.device.type, self.model.solver],
        )
        if not is_storable(model.field):
            checkpoint[CHECKPOINT_KEY][OWN_FIELD_KEY] = type(model.field).__name__

    @cached_property
    def _structure(self) -> str | None:
        sigma = without_own_field(self.sigma)
        return json.dumps(describe(sigma)) if is_shipped(sigma) else None

    def on_load_checkpoint(self, checkpoint: Checkpoint) -> None:
        stored = upgrade(checkpoint)
        self._stepper = None  # Any failure that it knows of was that of other weights.
        if not callable(self.model.objective):  # A user's own loss may have had weights.
            for name in [name for name in checkpoint["state_dict"] if name.startswith(_OF_LOSS)]:
                del checkpoint["state_dict"][name]
        model = as_model(self.sigma)
        if model.transform is not None and stored["transform"]:
            model.assumed = Assumptions(**json.loads(stored["transform"]))
            set_lift(model, model.assumed.lift)
        saved = load_sigma(json.loads(stored["sigma"]))
        self.model.fitted = replace(fitted_of(saved), problem=None, readout=None)
        saved_field = as_model(saved).field
        if isinstance(model.field, FeatureField) and isinstance(saved_field, FeatureField):
            model.field.names = saved_field.names
        problem = own_problem(saved)
        self._trained_on = None if problem is None else Judge.recorded(problem)
        data = getattr(self._trainer, "datamodule", None)
        if isinstance(data, MatrixData) and stored["format"] < 3:
            data.load_state_dict(DATA_BEFORE_FORMAT_3)
        device = self._trainer.strategy.root_device if self._trainer else self.device
        device_type, solver = stored["solver"]
        if self.model.options.solver == "auto" and device_type == device.type:
            self.model.solver = solver

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path | IO[bytes],
        map_location: str | torch.device | None = None,
        **arguments: Any,
    ) -> Self:
        """Rebuild a learner. Nothing that the file names is imported or run.

        Args:
            checkpoint_path: A checkpoint of any release, as a path or an open file.
            map_location: The device to load onto. The default is the CPU.
            **arguments: Arguments of the constructor. A σ, a transform, a field, an objective, an
                optimizer or a scheduler of your own is not in the file, and has to be given again.

        Returns:
            The learner, with the weights that it had.

        Raises:
            NlapError: If the file is damaged, or needs a σ that is not given or does not fit.
        """
        if isinstance(checkpoint_path, str | os.PathLike):
            checkpoint_path = Path(checkpoint_path)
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
