"""A continuous model is never read as a discrete one."""

import json

import numpy as np
import pytest
import yaml
from scipy.io import savemat

import lqcore as lq
from lqbook.study import named

pytestmark = pytest.mark.filterwarnings("error")
MOTOR = dict(A=[[0, 1], [0, -1]], B=[[0], [10]], Q=np.eye(2).tolist(), R=1)
WRITERS = {
    "mat": savemat,
    "npz": lambda path, fields: np.savez(path, **fields),
    "json": lambda path, fields: path.write_text(json.dumps(fields)),
    "yaml": lambda path, fields: path.write_text(yaml.safe_dump(fields)),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"Ts": 0.01},
        {"dt": 0.01},
        {"name": "motor", "noise_std": 1, "R": [[1.0]]},
        {"A": [[0, 1], [0, 1e-8]]},  # a numerical Jacobian
        {"A": [[0, 1], [0, 0.5]]},
        {"A": [[0, 1], [0, 5]]},
    ],
)
def test_it_is_refused_until_the_time_base_is_given(kind, more, tmp_path):
    WRITERS[kind](path := tmp_path / f"motor.{kind}", MOTOR | more)
    with pytest.raises(ValueError, match="continuous=True.*continuous=False"):
        lq.load_system(path)
    assert lq.load_system(path, continuous=False).A[0].tolist() == [0, 1]
    assert lq.load_system(path, continuous=True, dt=0.01).A[0, 0] == 1


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("as_before_0_9", [False, True])
def test_every_file_from_to_dict_opens(kind, as_before_0_9, tmp_path):
    negative = lq.EXAMPLES["not_controllable"]
    assert negative.A.trace() < 0 and negative.to_dict()["continuous"] is False
    scalar = lq.System(-0.5, 1, 1, 1, initial_gain=0.1)
    correlated = lq.System(np.eye(2) / 9, np.eye(2), 1, 1, W=[[2, 1], [1, 2]])
    for plant in (negative, negative.normalised(), scalar, correlated, *named(["cart_pole"])):
        fields = {
            k: v for k, v in plant.to_dict().items() if k != "continuous" or not as_before_0_9
        }
        WRITERS[kind](tmp_path / f"p.{kind}", fields)
        assert lq.load_system(tmp_path / f"p.{kind}").to_dict() == plant.to_dict()
