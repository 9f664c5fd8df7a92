"""A few small convolutional networks that say how much a window looks like a fall."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pi_appliance.detect._fall_traces import traces_of
from pi_appliance.motion._samples import Floats

MODEL_FILE = "_fall_model.json"
CONVOLUTIONS = ((6, 2), (4, 2), (3, 1))  # (width, stride), in steps of the layer below
# The last convolution has a step every 0.16 s, and the impact between its steps 22 and 23.
MEAN_SPANS = (slice(0, 14), slice(14, 20), slice(19, 24), slice(23, 28), slice(28, 39))
PEAK_SPAN = slice(16, 30)

# A matrix for each convolution and for two dense layers. The last row of each is its bias.
Network = Sequence[Floats]


@dataclass(frozen=True)
class FallModel:
    networks: Sequence[Network]

    @classmethod
    def from_json(cls, text: str) -> "FallModel":
        return cls([[np.array(layer) for layer in each] for each in json.loads(text)["networks"]])

    def score(self, windows: Sequence[Floats]) -> Floats:
        """The mean log-odds of a fall, for each window."""
        traces = traces_of(windows)
        scores: Floats = np.mean([run_network(each, traces) for each in self.networks], axis=0)
        return scores


@cache
def shipped_model() -> FallModel:
    return FallModel.from_json(files(__package__).joinpath(MODEL_FILE).read_text("utf-8"))


def run_network(network: Network, traces: Floats) -> Floats:
    # Windows keep an axis of their own, so that each is rounded alike in any company.
    values = traces
    for layer, (width, stride) in zip(network, CONVOLUTIONS, strict=False):
        values = np.maximum(apply_layer(layer, patches_of(values, width, stride)), 0)
    hidden = np.maximum(apply_layer(network[-2], pool(values)[:, None]), 0)
    return apply_layer(network[-1], hidden)[:, 0, 0]


def apply_layer(layer: Floats, values: Floats) -> Floats:
    applied: Floats = values @ layer[:-1] + layer[-1]
    return applied


def patches_of(values: Floats, width: int, stride: int) -> Floats:
    """Each run of steps laid end to end, which makes a convolution a matrix product."""
    count, _, channels = values.shape
    runs = sliding_window_view(values.reshape(count, -1), width * channels, axis=1)
    return np.ascontiguousarray(runs[:, :: stride * channels])


def pool(values: Floats) -> Floats:
    means = [values[:, span].mean(axis=1) for span in MEAN_SPANS]
    return np.hstack([*means, values[:, PEAK_SPAN].max(axis=1)])
