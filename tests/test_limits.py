import math
import re

import pytest
from support import experiment

from tcsde import InputError
from tcsde.validation import limits


@pytest.mark.parametrize("limit", limits.ALL, ids=lambda limit: limit.what)
def test_an_amount_just_over_a_limit_reads_as_over_it(limit):
    limit.enforce(limit.value, "Use less")
    for amount in (math.nextafter(limit.value, math.inf), limit.value * (1 + 1e-7), limit.value * 1.5):
        with pytest.raises(InputError) as refusal:
            limit.enforce(amount, "Use less")
        size, most = re.search(r" is (\S+), over the limit of (\S+)\. ", str(refusal.value)).groups()
        assert float(size) > float(most)
        assert (float(size), float(most)) == pytest.approx((amount, limit.value), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("times: {start: 1, stop: 2, count: 100001}, fit: {}", "fit: the number of times in a fit is 100001"),
        (
            "times: {stop: 1, count: 100000}, sweep: {x0: {start: 1, stop: 2, count: 1000}}",
            "sweep: the number of times or bins in all runs",
        ),
        (
            "sweep: {seed: {start: 1, stop: 500, count: 500}, times: [[1], {stop: 1, count: 1e5}]}",
            "sweep: the number of times or bins in all runs",
        ),
        (
            f"times: [1], observables: {{{', '.join(f'o{k}: x' for k in range(5001))}}}",
            "the number of observables is 5001",
        ),
        (f"times: [{'1, ' * 200_000}1]", "Write a long list as a range"),
    ],
    ids=["fit", "sweep", "swept times", "observables", "list"],
)
def test_a_size_that_would_take_minutes_or_all_memory_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        experiment(
            f"study: moments, equation: {{drift: -x, diffusion: 1, x0: 1}}, clock: identity, step: 1, {keys}"
        )


def test_the_memory_of_a_sweeps_paths_adds_up():
    keys = "study: paths, equation: {drift: -x, diffusion: 1, x0: 1}, clock: identity, step: 1, horizon: 1"
    assert experiment(f"{keys}, paths: 50000, sweep: {{x0: [1, 2]}}")
    with pytest.raises(InputError, match="sweep: the estimated memory"):
        experiment(f"{keys}, paths: 50000, sweep: {{x0: [1, 2, 3]}}")
