"""The assumptions of all runs of a sweep. A full search of each would take far longer than small runs do."""

import math
from collections import defaultdict
from collections.abc import Sequence

from tcsde.equations.findings import Findings
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in
from tcsde.studies.base import Study

_SMOOTH = {"name", "sum", "product", "negate", "exp", "expm1", "sin", "cos", "sinh", "cosh", "tanh", "atan"}
_SMOOTH |= {"asinh", "erf"}
_KINKED = {"abs", "min", "max"}
_FEW = 4
_AGREEMENT = 0.02


def assumptions(studies: Sequence[Study]) -> list[Findings]:
    """Of many runs with the same formulas, the first and the last are searched in full.

    The others get the brief search if it finds the same in those two, and they can have no jump or cusp.
    """
    alike, found = defaultdict(list), {}
    for study in studies:
        alike[study.equation.structure].append(study)
    for group in alike.values():
        full = {study: study.assumptions() for study in dict.fromkeys((group[0], group[-1]))}
        brief = (
            len(group) > _FEW
            and all(_is_locally_lipschitz(study.equation) for study in group)
            and all(_agree(findings, study.assumptions(brief=True)) for study, findings in full.items())
        )
        found |= full | {study: study.assumptions(brief) for study in group[1:-1]}
    return [found[study] for study in studies]


def _agree(full: Findings, brief: Findings) -> bool:
    return all(
        one.holds == other.holds
        and all(
            math.isclose(value, other.constants.get(name, math.nan), rel_tol=_AGREEMENT, abs_tol=1e-6)
            for name, value in one.constants.items()
        )
        for one, other in zip(full.values(), brief.values(), strict=True)
    )


def _is_locally_lipschitz(sde: SDE) -> bool:
    """Surely, by the form of its formulas. A Stratonovich correction would turn a kink into a jump."""
    safe, moving = _SMOOTH | (_KINKED if sde.calculus == "ito" else set()), {"t", "s", *sde.variables}

    def constant(node: Node) -> float:
        """NaN if it is none."""
        is_one = names_in(node).isdisjoint(moving)
        return float(sde.evaluate(node, sde.x0[0], sde.x0)) if is_one else math.nan

    def least(node: Node) -> float:
        """A lower bound that is at least 0, or else NaN."""
        if constant(node) >= 0:
            return constant(node)
        if node.op in ("abs", "exp") or (node.op == "power" and constant(node.args[1]) % 2 == 0):
            return 0.0
        bounds = map(least, node.args)
        return sum(bounds) if node.op == "sum" else math.prod(bounds) if node.op == "product" else math.nan

    def is_safe(node: Node) -> bool:
        if names_in(node).isdisjoint(moving):
            return True
        is_whole_power = node.op == "power" and constant(node.args[1]) in range(65)
        is_clear_of_zero = node.op in ("power", "invert", "log") and least(node.args[0]) > 0
        return (node.op in safe or is_whole_power or is_clear_of_zero) and all(map(is_safe, node.args))

    return not sde.untraced and all(map(is_safe, sde.formulas("drift", "diffusion")))
