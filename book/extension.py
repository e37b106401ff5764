"""The Sphinx extension that _config.yml names. It makes `jupyter-book build .` do the whole job."""

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
NEEDED = ("papermill", "ipykernel", "numba", "xarray", "plotly", "gymnasium", "sphinx_proof")


def setup(app: Any) -> dict[str, Any]:
    if missing := [name for name in NEEDED if not find_spec(name)]:
        sys.exit(f"error: the book needs {', '.join(missing)}: pip install -r requirements.txt")
    # The book is built from this checkout's code, whichever copy of lqcore is installed.
    sys.path.insert(0, str(ROOT))
    from book.tools.render.hooks import connect

    connect(app)
    return {"parallel_read_safe": True}
