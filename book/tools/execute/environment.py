"""The environment in which notebooks run, which keeps the reader's own settings out of the book."""

import json
import os
import subprocess
import sys
from pathlib import Path

from lqcore.support.atomic import atomic

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# A variable whose name starts with one of these could change what a notebook shows.
PERSONAL = ("MPL", "MATPLOTLIB", "LQBOOK_", "PYTHONWARNINGS", "PYTHONSTARTUP", "PYTHONOPTIMIZE")

# This profile takes the place of the reader's, and overrules one that the whole system has.
PROFILE = """
c.InteractiveShell.ast_node_interactivity = "last_expr"
c.HistoryManager.hist_file = ":memory:"
"""


def environment(root: Path) -> dict[str, str]:
    """This process's environment, less its personal settings, and with the code of `root` first.

    Jupyter, IPython and Matplotlib get folders under _build, so the home folder need not be
    writable. The kernel is this very Python, whatever kernels the reader has installed.
    """
    settings = root / "_build" / "settings"
    start = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    for path, text in (
        (settings / "ipython/profile_default/ipython_config.py", PROFILE),
        (settings / "jupyter/kernels/python3/kernel.json", json.dumps({**KERNEL, "argv": start})),
    ):
        if not path.exists() or path.read_text() != text:
            with atomic(path, overwrite=True) as part:
                part.write_text(text)
    kept = {name: value for name, value in os.environ.items() if not name.startswith(PERSONAL)}
    return {
        **kept,
        **ONE_THREAD,
        "LOKY_MAX_CPU_COUNT": "1",  # the pages run side by side, so none starts workers
        "TQDM_DISABLE": "1",
        "IPYTHONDIR": str(settings / "ipython"),
        "JUPYTER_PATH": str(settings / "jupyter"),
        "MPLCONFIGDIR": str(settings / "matplotlib"),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(root), kept.get("PYTHONPATH")])),
    }


def list_fonts(root: Path) -> None:
    """Fill Matplotlib's cache of fonts now, or several notebooks would do so at once.

    lqcore's kernels need no such step, since the build compiled them when it imported lqcore.
    """
    code = "import matplotlib.font_manager"
    subprocess.run([sys.executable, "-c", code], env=environment(root), check=True)
