"""Input is judged by its values, and not by its type."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import lqcore as lq
from lqcore.support import checks

A, B = [[1, 0.5], [0, 1]], [0.125, 0.5]
x, v = sympy.symbols("x v")


@pytest.mark.parametrize(
    "given_A",
    [
        sympy.Matrix([x + v / 2, sympy.sin(v)]).jacobian([x, v]).subs({x: 0, v: 0}),
        pd.DataFrame(A).convert_dtypes(),
        np.array(A, object),
        [[Decimal(1), Fraction(1, 2)], [sympy.Integer(0), np.float32(1)]],
    ],
)
def test_a_matrix_of_numbers_is_taken_in_any_container(given_A):
    plant = lq.System(given_A, sympy.Matrix(B), sympy.eye(2), sympy.S(1), "p", sympy.Matrix([1, 2]))
    assert plant.to_dict() == lq.System(A, B, 1, 1, "p", [1, 2]).to_dict()
    assert lq.load_system("book/cart.yaml", A=given_A, R=Fraction(1, 2)).A.tolist() == A


@pytest.mark.parametrize(
    "entry",
    [
        x,
        "1",
        1j,
        sympy.I,
        True,
        np.True_,
        sympy.true,
        None,
        pd.NA,
        pd.Timestamp(0),
        np.timedelta64(1),
    ],
)
def test_what_is_no_real_number_stays_refused(entry):
    entries = np.empty(2, object)
    entries[:] = 0.5, entry
    with pytest.raises(ValueError, match="B must hold numbers"):
        lq.System(A, entries, 1, 1)
    with pytest.raises(ValueError, match="horizon must be a whole number"):
        lq.Settings(horizon=entry)


def test_a_row_of_a_log_with_timestamps_is_a_state():
    log = pd.DataFrame({"when": pd.date_range("2020", periods=2), "x": [1.0, 2], "u": [3, 4]})
    first, second = log.iloc[0], log.iloc[1]
    ours, plain = lq.LeastSquares(1.0, 1.0), lq.LeastSquares(1, 1)
    assert ours.update(first[["x"]], first[["u"]], second[["x"]]) == plain.update(1, 3, 2)
    settings = lq.Settings(c=10, initial_gain=-0.5, warmup_std=1)
    ours, plain = (lq.Controller(1, 1, "CE", settings) for _ in range(2))
    assert ours.step(first[["x"]]) == plain.step(1)


def test_whole_numbers_may_be_floats_everywhere():
    def study(kind):
        policies = [lq.ARBMLE(starts=kind(2), period=kind(100)), lq.StabL(steps=kind(5))]
        settings = lq.Settings(horizon=kind(200), warmup=kind(20))
        times = np.geomspace(1, 200, 5).round().astype(kind)
        plant = lq.EXAMPLES["chained_integrator"]
        return lq.compare(plant, policies, kind(2), kind(3), settings, kind(1), times=times)

    assert study(float).identical(study(int))


@given(
    st.integers(0, 2**63 - 1), st.sampled_from([int, np.int64, Decimal, Fraction, sympy.Integer])
)
def test_a_whole_number_keeps_all_its_digits(number, kind):
    assert checks.integer("seed", kind(number)) == number
