"""All that comes before Sphinx: check the stored results, run the notebooks, write the pages."""

from pathlib import Path

from book.tools.execute.jobs import RESULTS, read_chapters, read_jobs
from book.tools.execute.notebooks import execute_all
from book.tools.render.pages import publish
from book.tools.verify.check import checked


def prepare(root: Path) -> None:
    jobs = [*read_jobs(root), *read_chapters(root)]
    with checked(root / RESULTS):
        executed = execute_all(jobs)
    publish(root, executed)
    print("Assembling the site", flush=True)
