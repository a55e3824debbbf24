"""Models whose use of row features is set by hand, and parts of a user's own."""

import math

import torch

import nlap_torch as nl
from nlap_torch.sigma.model import SigmaModel

SURE = 5.0


def known_field(ensemble, slope=0.75):
    """With the ensemble's true log-weight, or about its true lean."""
    field = nl.FeatureField(ensemble.features)
    direction = torch.from_numpy(ensemble.direction)
    with torch.no_grad():
        field.linear.zero_()
        field.log_slope.fill_(math.log(slope))
        if ensemble.balanced_signs:
            field.usual_lean.zero_()
            field.linear[1] = 0.7 * direction
        else:
            field.usual_lean.fill_(SURE)
            field.linear[0] = ensemble.separation * direction
    return field


def known_model(ensemble, **options):
    model = SigmaModel([nl.load_sigma("paper_tanh")], field=known_field(ensemble, **options))
    return model.requires_grad_(False)


class TwoSteps(nl.Field):
    def __init__(self, gain=1.0):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(float(gain)))

    def forward(self, product, degrees, features):
        return degrees + self.gain * product(degrees.tanh())


class Mixed(nl.Field):
    """A module of torch's inside, and an argument that no checkpoint holds."""

    def __init__(self, share=1.0):
        super().__init__()
        self.share = share
        self.linear = torch.nn.Linear(2, 1)

    def forward(self, product, degrees, features):
        centred = (features - features.mean(1, keepdim=True)) / features.std(1, keepdim=True)
        return degrees + self.share * self.linear(centred)[..., 0]


def margin(pair, logit, batch, width=1.0):
    return (width - (2 * batch.label - 1) * logit).relu()
