"""Finished batches on disk, filed under a hash of everything that made them."""

import os
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from lqcore.study import packing
from lqcore.support.atomic import atomic
from lqcore.support.folders import source_digest

Batch = dict[str, np.ndarray]

# This is read at import, so it describes the code that runs even if the files are edited later.
_LIBRARY = source_digest(Path(__file__).parents[1])


class Checkpoints:
    """One study's batches, in a subfolder of their own."""

    def __init__(self, folder: Path, study: Any) -> None:
        versions = [_LIBRARY, sys.version, np.__version__, scipy.__version__, numba.__version__]
        inputs = [study.system.to_dict(), repr(study.settings), study.seed]
        # The trial's numbers catch what no reading of the code can, such as a data file. It also
        # loads the modules that a policy imports while it runs, so it comes first.
        trial = study.trial()
        modules = packing.modules_behind(study.policies)
        facts = repr([versions, inputs, study.times.tobytes(), trial])
        self.folder = Path(
            os.path.expanduser(folder), packing.key([facts, study.policies], modules)
        )
        self.folder.mkdir(parents=True, exist_ok=True)
        self._empty = study.empty

    def load(self, runs: range) -> Batch | None:
        """The batch, or None if it is missing or damaged."""
        try:
            with self._path(runs).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                batch = dict(saved)
            is_whole = _layout(batch) == _layout(self._empty(len(runs)))
        except Exception:  # damaged bytes raise a dozen unrelated types
            return None
        return batch if is_whole else None

    def save(self, runs: range, batch: Any) -> None:
        with atomic(self._path(runs), overwrite=True) as path, path.open("wb") as file:
            np.savez(file, **batch)

    def _path(self, runs: range) -> Path:
        return self.folder / f"runs-{runs.start}-{runs.stop}.npz"


def _layout(batch: Batch) -> dict[str, Any]:
    """The shape and the type of each array."""
    return {name: (values.shape, values.dtype) for name, values in batch.items()}
