"""What the book's notebooks run on. It is not public, but downloaded notebooks import it."""

from lqcore import _old_paths

_LEGACY = ["account", "benchmark", "duel", "leaderboard", "margins", "page", "pictures", "plane"]
_LEGACY += ["plants", "readings", "rule", "trouble", "tuning"]
_PAGES = ("agreement", "claims", "diagnostics", "lemmas", "misprints", "rigs", "verdicts")
# Modules that have moved, from the old path to the new. Each still imports by its old path.
_MOVED = {
    **{name: f"_legacy.{name}" for name in _LEGACY},
    **{name: f"pages.{name}" for name in _PAGES},
    "explorer": "show.explorer",
    "families": "systems.families",
    "names": "show.titles",
    "others": "pages.rival_protocols",
    "pages._insurance": "_legacy.insurance",
    "regression": "digests",
    "scalar": "show.scalar_plane",
    "sketch": "show.diagrams",
}
_old_paths.moved(__name__, _MOVED)
