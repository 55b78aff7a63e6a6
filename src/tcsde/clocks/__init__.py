"""Clocks, one in each file. A clock turns physical times t into operational times E(t)."""

from tcsde.clocks.base import Clock
from tcsde.clocks.bernstein import Bernstein
from tcsde.clocks.gamma import Gamma
from tcsde.clocks.geometric_stable import GeometricStable
from tcsde.clocks.identity import Identity
from tcsde.clocks.stable import Stable
from tcsde.clocks.tempered_stable import TemperedStable

_ALL: list[type[Clock]] = [Stable, TemperedStable, GeometricStable, Gamma, Bernstein, Identity]
CLOCKS = {clock.family: clock for clock in _ALL}

__all__ = ["CLOCKS", "Bernstein", "Clock", "Gamma", "GeometricStable", "Identity", "Stable", "TemperedStable"]
