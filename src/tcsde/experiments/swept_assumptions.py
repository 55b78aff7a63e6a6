"""The assumptions of all runs of a sweep. A full search of each would take far longer than small runs do."""

import math
from collections import defaultdict
from collections.abc import Sequence

from tcsde.equations.checks.assumptions import with_step
from tcsde.equations.checks.findings import Finding, Findings
from tcsde.formulas.tree import ONE, Node, is_whole_power, names_in
from tcsde.messages.shared_notes import Values, named
from tcsde.studies.base.study import Study

_FEW = 4
_AGREEMENT = 0.02


def assumptions(studies: Sequence[Study]) -> list[Findings]:
    """Return each study's findings. Runs of the same equation share a search, unless horizons matter."""
    same = defaultdict(list)
    for study in studies:
        sde = study.equation
        form = sde.structure, sde.further_terms, sde.uses_physical_time, study.clock.is_plain
        same[form, repr((sde.constants, sde.x0.tolist())), sde.depends_on_s and study.extent[1]].append(study)
    alike = defaultdict(list)
    found: dict[Study, Findings] = {}
    for (structure, *_), group in same.items():
        alike[structure].append(group)
    for groups in alike.values():
        furthest = [max(group, key=lambda study: study.extent[1]) for group in groups]
        for group, findings in zip(groups, _searches(furthest), strict=True):
            found |= {study: with_step(findings, study.extent[0]) for study in group}
    return [found[study] for study in studies]


def in_one_block(values: Sequence[Values], searches: Sequence[Findings]) -> list[str]:
    """Return the lines that `tcsde check` prints on the assumptions of the runs with these swept values."""
    if len({repr(findings) for findings in searches}) == 1:
        return repr(searches[0]).splitlines()
    lines = []
    for name, first in searches[0].items():
        by_verdict = defaultdict(list)
        for run, findings in zip(values, searches, strict=True):
            by_verdict[findings[name].holds].append((run, findings[name]))
        parts = []
        for alike in by_verdict.values():
            runs, found = zip(*alike, strict=True)
            whose = f" for {named(runs)}" if len(by_verdict) > 1 else ""
            parts.append(f"{found[0].outcome(_ranges(found))}{whose}")
        lines.append(f"{name}, {first.condition}: {'; '.join(parts)}")
    return [*lines, next((findings for findings in searches if not findings.obstacle), searches[0]).scope()]


def _ranges(found: Sequence[Finding]) -> dict[str, str]:
    """Return the range of each constant over the runs, as text such as "1 to 4"."""
    ranges = {}
    for name in found[0].constants:
        own = [one.constants[name] for one in found if name in one.constants]
        ranges[name] = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (min(own), max(own))))
    return ranges


def _searches(studies: Sequence[Study]) -> list[Findings]:
    """Return the findings for equations with the same formulas, of which a few are searched in full.

    If the brief search finds the same in those few, the others get only the brief one.
    """
    full = {study: study.assumptions() for study in _telling(studies)}
    brief = len(full) < len(studies) and all(
        _agree(findings, study.assumptions(brief=True)) for study, findings in full.items()
    )
    return [full.get(study) or study.assumptions(brief) for study in studies]


def _telling(studies: Sequence[Study]) -> Sequence[Study]:
    """Pick the studies in which any narrow feature of the coefficients is strongest, or all if in doubt."""
    sde, others = studies[0].equation, [study.equation for study in studies]
    swept = {name for name in sde.parameters if len({other.parameters[name] for other in others}) > 1}
    parts = [
        _weights(formula, swept, {"s", *sde.variables}) for formula in sde.formulas("drift", "diffusion")
    ]
    is_moved = any((other.x0 != sde.x0).any() or (other.walls.at != sde.walls.at).any() for other in others)
    if len(studies) <= _FEW or None in parts or (is_moved and any(parts)):
        return studies
    chosen = [studies[0], studies[-1]]
    for weight in (weight for weights in parts for weight in weights or ()):
        values = [float(other.evaluate(weight, sde.x0[0], sde.x0)) for other in others]
        chosen += [studies[values.index(extreme(values))] for extreme in (min, max)]
        chosen += [max(studies, key=lambda study: study.extent[1])] * sde.depends_on_s
    return list(dict.fromkeys(chosen))


def _weights(node: Node, swept: set[str], state: set[str]) -> list[Node] | None:
    """Return the constants that multiply the parts of a formula that are no polynomials in the `state`.

    Only those parts can have a jump, a cusp or a narrow bump. It is None unless the sweep just scales them.
    """
    if _is_polynomial(node, state):
        return []
    if names_in(node).isdisjoint(swept):
        return [ONE]
    if node.op in ("sum", "negate"):
        parts = [_weights(term, swept, state) for term in node.args]
        return None if None in parts else [weight for part in parts for weight in part or ()]
    constants = tuple(factor for factor in node.args if names_in(factor).isdisjoint(state))
    rest = tuple(factor for factor in node.args if factor not in constants)
    if node.op != "product" or not constants:
        return None
    inner = _weights(rest[0] if len(rest) == 1 else Node("product", rest), swept, state)
    return None if inner is None else [Node("product", (*constants, weight)) for weight in inner]


def _is_polynomial(node: Node, state: set[str]) -> bool:
    """Tell whether a formula is a polynomial in the `state` on each side of 0."""
    if names_in(node).isdisjoint(state) or node.op == "name" or (node.op == "abs" and not node.args[0].args):
        return True
    is_arithmetic = is_whole_power(node) or node.op in ("sum", "product", "negate")
    return is_arithmetic and all(_is_polynomial(part, state) for part in node.args)


def _agree(full: Findings, brief: Findings) -> bool:
    return all(
        one.holds == other.holds
        and all(
            math.isclose(value, other.constants.get(name, math.nan), rel_tol=_AGREEMENT, abs_tol=1e-6)
            for name, value in one.constants.items()
        )
        for one, other in zip(full.values(), brief.values(), strict=True)
    )
