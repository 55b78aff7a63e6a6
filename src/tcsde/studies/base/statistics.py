"""A study's `statistics`, as the user writes them: formulas of mean(...) and quantile(...)."""

from collections.abc import Mapping

from tcsde.clocks.base import Clock
from tcsde.equations.functionals import require_possible
from tcsde.equations.sde import SDE
from tcsde.formulas.calls import FUNCTIONALS, STATISTICS
from tcsde.formulas.tree import ZERO, Node, evaluate, names_in, outermost, substitute
from tcsde.messages.errors import InputError, under
from tcsde.statistics.ingredients import FINE_BINS, GROUPED_BINS, Ingredients
from tcsde.statistics.sketch import PENDING
from tcsde.statistics.tally import FEWEST_GROUPS
from tcsde.studies.base.formulas import Formulas, checked_title, free_names, meanings_of
from tcsde.validation import arguments, limits

STATISTICS_KEY = (
    "Named formulas of `mean(f)` and `quantile(f, p)`, as in `{ngp: mean(x^4)/(3*mean(x^2)^2) - 1}`. Each f "
    "is written as an observable is, and may use their names"
)


def parsed_statistics(
    sde: SDE, clock: Clock, statistics: Formulas, observables: Mapping[str, Node], has_t: bool = True
) -> dict[str, Node]:
    """Return each statistic's tree, with a number for each p. If it `has_t`, all paths share t."""
    given = arguments.mapping(
        statistics, "statistics", "names to formulas, as in {upper: 'quantile(x, 0.9)'}"
    )
    limits.STATISTICS.enforce(len(given), "Use fewer, or several experiments", "statistics")
    meanings = meanings_of(sde, clock) | {name: observables[name] for name in free_names(observables, sde)}
    formulas, shared = {}, {*sde.parameters, *["t"] * has_t}
    for name, formula in given.items():
        with under(f"statistics.{checked_title(name, 'statistics')}"):
            if name in observables:
                raise InputError("is the name of an observable too. Rename one.")
            tree = substitute(sde.parse(formula, meanings, (*FUNCTIONALS, *STATISTICS)), meanings)
            if not outermost(tree, STATISTICS):
                raise InputError("has no mean(...) or quantile(...). Add one, or move it to `observables`.")
            formulas[name] = _checked(sde, clock, tree, shared)
    return formulas


def _checked(sde: SDE, clock: Clock, node: Node, shared: set[str]) -> Node:
    if node.op in FUNCTIONALS or (node.op == "name" and node.value not in shared):
        what = f"{node.op}(...)" if node.args else node.value.strip("()")
        raise InputError(f"{what} differs between the paths. Put it inside mean(...) or quantile(...).")
    if node.op not in STATISTICS:
        return node._replace(args=tuple(_checked(sde, clock, arg, shared) for arg in node.args))
    formula, share = node.args[0], node.args[-1] if node.op == "quantile" else ZERO
    if outermost(formula, STATISTICS):
        raise InputError(
            f"{node.op}(...) cannot hold another mean or quantile, which is known only at the end. Multiply "
            "it out, as in mean(x^2) - mean(x)^2."
        )
    require_possible(sde, formula, clock.is_compound_poisson)
    if node.op == "mean":
        return node
    is_constant = names_in(share) <= sde.parameters.keys() and not outermost(
        share, (*FUNCTIONALS, *STATISTICS)
    )
    if not (is_constant and 0 < (p := float(evaluate(share, sde.parameters))) < 1):
        raise InputError("the p of quantile(formula, p) must be a constant between 0 and 1, such as 0.9.")
    return node._replace(args=(formula, Node("number", value=p)))


def numbers_kept(ingredients: Ingredients, times: int) -> int:
    """Return about how many numbers these ingredients need in memory at most, with their probes'."""
    for_a_sketch = 5 * FINE_BINS + 4 * 64 * GROUPED_BINS + 5 * PENDING
    return times * (64 * FEWEST_GROUPS * len(ingredients.averaged) + for_a_sketch * len(ingredients.ranked))
