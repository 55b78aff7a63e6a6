import math
import re

import pytest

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
