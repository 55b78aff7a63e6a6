"""A noise from outside the package: a Poisson process, less its mean."""

import math
from dataclasses import dataclass

import numpy as np

from tcsde.native.language import inline
from tcsde.native.random import uniform_pair
from tcsde.noises.base import Process, Sampling


@inline
def _increment(constants, seed, stream, path, index, length):
    mean, left = constants[0] * length, uniform_pair(seed, stream, path, index)[0]
    count, chance = 0, math.exp(-mean)
    while left > chance > 0:
        count, left = count + 1, left - chance
        chance *= mean / count
    return count - mean


@dataclass(frozen=True)
class Poisson(Process):
    name = "a compensated Poisson process"

    rate: float

    def sampling(self):
        return Sampling(_increment, np.array([self.rate]))
