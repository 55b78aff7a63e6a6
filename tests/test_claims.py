import numpy as np
import pytest

from tcsde.experiments.claims import Claim


@pytest.mark.parametrize(
    ("claim", "holds"),
    [
        ({"value": 0.529}, True), ({"value": 0.531}, False), ({"value": 1}, False),
        ({"value": 0.59, "tolerance": 0.1}, True), ({"value": 0.61, "tolerance": 0.1}, False),
        ({"at_least": 0.529}, True), ({"at_least": 0.531}, False),
        ({"at_most": 0.471}, True), ({"at_most": 0.469}, False),
        ({"above": 0.469}, True), ({"above": 0.471}, False),
        ({"below": 0.531}, True), ({"below": 0.529}, False),
        ({"above": 0.4, "below": 0.5}, False),
    ],
)  # fmt: skip
def test_a_verdict_takes_three_standard_errors(claim, holds):
    assert Claim(quantity="order", **claim).judge({}, "step", {"order": 0.5, "order_se": 0.01}).holds is holds


@pytest.mark.parametrize(("value", "se"), [(np.nan, np.nan), (np.inf, np.nan), (0.5, np.nan)])
def test_a_missing_number_supports_no_claim(value, se):
    table = {"t": np.array([1.0, 2.0]), "m": np.array([0.5, value]), "m_se": np.array([0.1, se])}
    assert Claim(quantity="m", at=1, at_most=1).judge(table, "t", {}).holds
    assert not Claim(quantity="m", at=2, at_most=1).judge(table, "t", {}).holds
    assert not Claim(quantity="order", at_most=1).judge({}, "t", {"order": None, "order_se": None}).holds
