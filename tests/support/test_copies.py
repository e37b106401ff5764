import copy
import pickle

import numpy as np
import pytest

import lqcore as lq


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_of_a_system_is_as_immutable_as_the_original(clone):
    W, gain = [[2, 1], [1, 2]], -0.5 * np.eye(2)
    system = lq.System(np.eye(2), np.eye(2), 1, 1, W=W, initial_gain=gain)
    twin = clone(system)
    values = [*vars(twin).values(), *vars(twin.optimal).values()]
    writable = [value.flags.writeable for value in values if isinstance(value, np.ndarray)]
    assert writable == [False] * 12
    assert twin.to_dict() == system.to_dict()
    assert twin.optimal_cost == system.optimal_cost
