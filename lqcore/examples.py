"""The paper's six systems, in the order of its Tables 1 and 4."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from lqcore.system import System

# Q = I and R = I unless they are given.
_MATRICES: dict[str, dict[str, Any]] = {
    "laplacian": {"A": [[1.01, 0.01, 0], [0.01, 1.01, 0.01], [0, 0.01, 1.01]], "B": np.eye(3)},
    "large_transient": {"A": [[1, 0, 0], [1.1, 1, 0], [0, 1.1, 1]], "B": np.eye(3)},
    "uav": {
        "A": [[1, 0.5, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0.5], [0, 0, 0, 1]],
        "B": [[0.125, 0], [0.5, 0], [0, 0.125], [0, 0.5]],
        "Q": [1, 0.1, 2, 0.2],
    },
    # The paper prints R = I₄ here and R = I₃ for the next system, but both have two inputs.
    "boeing747": {
        "A": [
            [0.99, 0.03, -0.02, -0.32],
            [0.01, 0.47, 4.7, 0],
            [0.02, -0.06, 0.4, 0],
            [0.01, -0.04, 0.72, 0.99],
        ],
        "B": [[0.01, 0.99], [-3.44, 1.66], [-0.83, 0.44], [-0.47, 0.25]],
    },
    "not_controllable": {"A": [[-2, 0, 1.1], [1.5, 0.9, 1.3], [0, 0, 0.5]], "B": np.eye(3, 2)},
    "chained_integrator": {"A": [[1, 0.1], [0, 1]], "B": np.eye(2)},
}

EXAMPLES: Mapping[str, System] = MappingProxyType(
    {name: System(M["A"], M["B"], M.get("Q", 1), 1, name) for name, M in _MATRICES.items()}
)
