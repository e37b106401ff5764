"""Lets `pytest --nbval notebooks` run the notebooks as the book's build does."""

import importlib
import os

import pytest

from book.tools.execute.environment import environment, list_fonts
from lqbook.digests import VARIES


def pytest_configure(config: pytest.Config) -> None:
    if not (config.option.nbval or config.option.nbval_lax):
        return
    config.option.nbval_current_env = not config.option.nbval_kernel_name
    if not hasattr(config, "workerinput"):  # a worker of pytest-xdist inherits all this
        if getattr(config.option, "dist", "no") != "no":
            config.option.dist = "loadscope"  # all the cells of a notebook must go to one worker
        importlib.import_module("lqcore.loop")  # so that the kernels compile only once
        list_fonts(config.rootpath)
        variables = environment(config.rootpath)
        os.environ.clear()
        os.environ.update(variables)


def pytest_collectstart(collector: pytest.Collector) -> None:
    """Leave out of the comparison what magnifies round-off, and so differs between processors."""
    if hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[VARIES.format(".*?")] = ""
