"""The assumptions of all runs of a sweep. A full search of each would take far longer than small runs do."""

import math
from collections import defaultdict
from collections.abc import Sequence

from tcsde.equations.assumptions import with_step
from tcsde.equations.findings import Findings
from tcsde.formulas.tree import names_in, walk
from tcsde.studies.base import Study

_LIPSCHITZ = {"name", "sum", "product", "negate", "abs", "min", "max", "exp", "expm1", "sin", "cos", "sinh"}
_LIPSCHITZ |= {"cosh", "tanh", "atan", "asinh", "erf"}
_FEW = 4
_AGREEMENT = 0.02


def assumptions(studies: Sequence[Study]) -> list[Findings]:
    """Runs of the very same equation share one search, unless their horizons matter."""
    same = defaultdict(list)
    for study in studies:
        sde = study.equation
        same[
            sde.structure, repr((sde.constants, sde.x0.tolist())), sde.depends_on_s and study.extent[1]
        ].append(study)
    alike = defaultdict(list)
    found: dict[Study, Findings] = {}
    for (structure, *_), group in same.items():
        alike[structure].append(group)
    for groups in alike.values():
        furthest = [max(group, key=lambda study: study.extent[1]) for group in groups]
        for group, findings in zip(groups, _searches(furthest), strict=True):
            found |= {study: with_step(findings, study.extent[0]) for study in group}
    return [found[study] for study in studies]


def _searches(studies: Sequence[Study]) -> list[Findings]:
    """Of many equations with the same formulas, the first and the last are searched in full.

    The others get the brief search if it finds the same in those two, and they can have no jump or cusp
    that those lack.
    """
    full = {study: study.assumptions() for study in dict.fromkeys((studies[0], studies[-1]))}
    brief = (
        len(studies) > _FEW
        and not _moves_a_singularity(studies)
        and all(_agree(findings, study.assumptions(brief=True)) for study, findings in full.items())
    )
    return [full.get(study) or study.assumptions(brief) for study in studies]


def _agree(full: Findings, brief: Findings) -> bool:
    return all(
        one.holds == other.holds
        and all(
            math.isclose(value, other.constants.get(name, math.nan), rel_tol=_AGREEMENT, abs_tol=1e-6)
            for name, value in one.constants.items()
        )
        for one, other in zip(full.values(), brief.values(), strict=True)
    )


def _moves_a_singularity(studies: Sequence[Study]) -> bool:
    """Whether a part that may be singular is so in different places, or is reached in only some runs."""
    sde = studies[0].equation
    swept = {name for name in sde.parameters if len({one.equation.parameters[name] for one in studies}) > 1}
    swept |= {"s", *sde.variables} if any((one.equation.x0 != sde.x0).any() for one in studies) else {"s"}
    for part in (part for formula in sde.formulas("drift", "diffusion") for part in walk(formula)):
        is_whole_power = (
            part.op == "power" and part.args[1].op == "number" and part.args[1].value in range(65)
        )
        names = names_in(part)
        if not (part.op in _LIPSCHITZ or is_whole_power) and names & swept and names & {"s", *sde.variables}:
            return True
    return False
