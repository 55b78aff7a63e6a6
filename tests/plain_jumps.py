"""Jumps, stable noise and a varying index in plain NumPy, one path at a time, on the solver's random bits."""

import math
from collections import Counter

import numpy as np

from tcsde.native.random import CLOCK, JUMP, NOISE


def philox(seed, stream, path, index):
    """Two words of 64 bits (Salmon, Moraes, Dror and Shaw 2011)."""
    low = 2**32 - 1
    (b, a), c, d, (key1, key0) = divmod(index, 2**32), path, stream, divmod(seed, 2**32)
    for _ in range(10):
        p, q = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (q >> 32) ^ b ^ key0, q & low, (p >> 32) ^ d ^ key1, p & low
        key0, key1 = (key0 + 0x9E3779B9) & low, (key1 + 0xBB67AE85) & low
    return a << 32 | b, c << 32 | d


def uniform(bits):
    return ((bits >> 12) + 0.5) / 2**52


def exponential(bits):
    return -math.log(uniform(bits))


def normal(bits):
    radius = math.sqrt(-2 * math.log(((bits >> 24) + 0.5) / 2**40))
    angle = math.pi / 2 * (((bits >> 2) % 2**22) + 0.5) / 2**22
    return (-1) ** (bits & 1) * radius * math.sin(angle)


def levy_increment(index, skew, h, seed, column, path, n):
    """By Chambers, Mallows and Stuck, as Weron (1996) writes it."""
    first, second = philox(seed, NOISE + column, path, n)
    v, w = math.pi * (uniform(first) - 0.5), exponential(second)
    if index == 1:
        tilted = math.pi / 2 + skew * v
        z = tilted * math.tan(v) - skew * math.log(math.pi / 2 * w * math.cos(v) / tilted)
        return 2 / math.pi * h * (z + skew * math.log(h))
    shift = skew * math.tan(math.pi * index / 2)
    turned, scale = index * v + math.atan(shift), (h * math.hypot(1, shift) / math.cos(v)) ** (1 / index)
    return scale * math.sin(turned) * (math.cos(v - turned) / w) ** ((1 - index) / index)


def clock_increment(alpha, h, seed, path, n):
    """By Kanter's formula."""
    first, second = philox(seed, CLOCK, path, n)
    u, w = math.pi * uniform(first), exponential(second)
    ratio = math.sin(alpha * u) / math.sin(u) ** (1 / alpha)
    return h ** (1 / alpha) * ratio * (math.sin((1 - alpha) * u) / w) ** ((1 - alpha) / alpha)


class Jumps:
    """Of one path. Each kind is (its rate at x, its effect on x and some bits, whether it is in t)."""

    def __init__(self, kinds, seed, path):
        self.kinds, self.seed, self.path, self.counts = kinds, seed, path, Counter()
        self.waits = np.array([exponential(self._bits(k)[0]) for k in range(len(kinds))])

    def _bits(self, k):
        return [
            word
            for i in (0, 1, 3)
            for word in philox(self.seed, JUMP + k + (i << 16), self.path, self.counts[k])
        ]

    def step(self, before, x, dt, ds):
        """The state after the jumps of a step, whose continuous part has led from `before` to x."""
        left, seen = 1.0, before
        while True:
            hazards = np.array([rate(seen) * (dt if is_in_t else ds) for rate, _, is_in_t in self.kinds])
            shares = [
                wait / hazard if hazard else math.inf
                for wait, hazard in zip(self.waits, hazards, strict=True)
            ]
            k, share = int(np.argmin(shares)), min(*shares, left)
            self.waits -= share * hazards
            if share == left:
                return x
            self.counts[k] += 1
            wait, *bits = self._bits(k)
            self.waits[k], left = exponential(wait), left - share
            x = seen = np.array(self.kinds[k][1](x, bits), float)
