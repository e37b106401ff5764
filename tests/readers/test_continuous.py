"""A continuous model is not read as a discrete one in silence."""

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
@pytest.mark.parametrize("more", [{}, {"Ts": 0.01}, {"E": [[2, 0], [0, 2]]}])
def test_it_warns_and_either_answer_ends_the_warning(kind, more, tmp_path):
    WRITERS[kind](path := tmp_path / f"motor.{kind}", MOTOR | more)
    with pytest.warns(UserWarning, match="continuous=True.*continuous=False") as caught:
        plant = lq.load_system(path)
    assert len(caught) == 1 and plant.to_dict() == lq.load_system(path, continuous=False).to_dict()
    assert lq.load_system(path, continuous=True, dt=0.01).A[0, 0] == 1


def test_a_typed_file_with_a_name_and_a_noise_still_warns(tmp_path):
    WRITERS["yaml"](tmp_path / "p.yaml", MOTOR | {"name": "motor", "noise_std": 0.1})
    with pytest.warns(UserWarning, match="looks continuous"):
        lq.load_system(tmp_path / "p.yaml")


@pytest.mark.parametrize("kind", WRITERS)
def test_no_file_from_to_dict_warns(kind, tmp_path):
    negative = lq.EXAMPLES["not_controllable"]
    assert negative.A.trace() < 0
    scalar = lq.System(-0.5, 1, 1, 1, initial_gain=0.1)
    for plant in (negative, negative.normalised(), scalar, *named(["cart_pole"])):
        WRITERS[kind](tmp_path / f"p.{kind}", plant.to_dict())
        np.testing.assert_array_equal(lq.load_system(tmp_path / f"p.{kind}").A, plant.A)
