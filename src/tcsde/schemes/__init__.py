"""Schemes for the dual equation dY = f(s, Y) ds + g(s, Y) dB(s), one in each file."""

from tcsde.schemes.base import Scheme
from tcsde.schemes.euler import Euler
from tcsde.schemes.semi_implicit_euler import SemiImplicitEuler
from tcsde.schemes.semi_implicit_milstein import SemiImplicitMilstein
from tcsde.schemes.tamed_euler import TamedEuler
from tcsde.schemes.theta import Theta
from tcsde.schemes.truncated_euler import TruncatedEuler
from tcsde.validation import arguments

_ALL: list[type[Scheme]] = [SemiImplicitEuler, SemiImplicitMilstein, Euler, Theta, TamedEuler, TruncatedEuler]
SCHEMES = {scheme.name: scheme for scheme in _ALL}
DEFAULT_SCHEME = SemiImplicitEuler.name

__all__ = ["DEFAULT_SCHEME", "SCHEMES", "Scheme", "Theta", "TruncatedEuler", "checked_scheme"]


def checked_scheme(scheme: str | Scheme) -> Scheme:
    return scheme if isinstance(scheme, Scheme) else SCHEMES[arguments.choice(scheme, "scheme", SCHEMES)]()
