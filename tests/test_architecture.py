"""What the architecture page says of lqcore's parts."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_papers_study_imports_nothing_of_the_online_controller():
    code = (
        "import sys; from lqcore.cli import main; main(['compare', 'uav', '--runs', '1'])\n"
        "assert not [name for name in sys.modules if name == 'lqcore.online']"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_each_package_that_the_code_imports_is_declared():
    def plain(name):
        return re.match(r"[\w-]+", name)[0].lower().replace("_", "-")

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared, providers = {"lqcore"}, packages_distributions()
    for folders, needs in (
        (["lqcore"], project["dependencies"]),
        # The dask extra brings distributed.
        (["lqbook", "book"], [*project["optional-dependencies"]["book"], "distributed"]),
        (["benchmarks", "tests"], project["optional-dependencies"]["dev"]),
    ):
        declared |= set(map(plain, needs))
        for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
            for name in re.findall(r"(?m)^ *(?:from|import) (\w+)", path.read_text("utf-8")):
                if name in providers:
                    assert declared & set(map(plain, providers[name])), (path, name)
