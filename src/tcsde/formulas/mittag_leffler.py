"""The Mittag-Leffler function: the sum over n of z^n / Gamma(alpha n + beta), for real z.

It is the inverse Laplace transform of r^(alpha - beta) / (r^alpha - z) at time 1. The poles are taken out as
residues, and the rest is integrated along a parabola around the branch cut (Weideman and Trefethen 2007).
"""

from typing import Any

import numpy as np

DOMAIN = "mittag_leffler(alpha, z) and mittag_leffler(alpha, beta, z) take 0 < alpha <= 2 and 0 < beta <= 4."

_VERTEX, _SPACING, _NODES = 4.0, 0.1, 34
_LEAST_POLE = 0.1  # one that is nearer to 0 does the integral no more harm than the branch point


def mittag_leffler(alpha: Any, beta: Any, z: Any) -> Any:
    """Return E_{alpha, beta}(z) for real arguments that broadcast. It is NaN outside DOMAIN."""
    with np.errstate(all="ignore"):
        pole, residue = _pole(alpha, beta, z)
        total = 2 * (residue * np.exp(pole)).real
        for u in _SPACING * (np.arange(_NODES) + 0.5):
            r = np.complex128(_VERTEX * (1 + 1j * u) ** 2)  # Python's own would raise where this overflows
            rest = (
                r ** (alpha - beta) / (r**alpha - z)
                - residue / (r - pole)
                - residue.conj() / (r - pole.conj())
            )
            total = total + (np.exp(r) * rest * (1 + 1j * u)).real * (2 * _VERTEX * _SPACING / np.pi)
        total = np.where((z > 0) & (pole.real > 750), np.inf, total)
        total = np.where((alpha == 1) & (beta == 1), np.exp(z), total)  # far smaller than the integrand
    return np.where((alpha > 0) & (alpha <= 2) & (beta > 0) & (beta <= 4), total, np.nan)[()]


def _pole(alpha: Any, beta: Any, z: Any) -> tuple[Any, Any]:
    """Return the upper pole of a conjugate pair, and its residue. A real pole counts as two halves."""
    size = np.abs(z) ** (1 / alpha)
    counts = (size > _LEAST_POLE) & ((z > 0) | (alpha > 1))
    pole = np.where(counts, np.minimum(size, 1e300) * np.exp(1j * np.where(z > 0, 0, np.pi / alpha)), -1)
    return pole, np.where(counts, pole ** (1 - beta) / alpha * np.where(z > 0, 0.5, 1), 0)
