"""What the usual names in a control engineer's workspace mean."""

from collections.abc import Iterator

from lqcore.readers.contents import Contents, Unread, name_of, scope_of

OUTPUTS = ("c", "d")  # the state is measured, so a model's outputs play no part
DELAYS = ("inputdelay", "outputdelay", "internaldelay", "iodelay")
_MODEL_CLASSES = ("ss", "tf", "zpk", "idss", "idtf", "sparss", "genss", "uss")

# Names are compared in lower case, without underscores.
_MARKS = ("d", "z", "k", "dt", "dis", "disc", "discr", "discrete", "zoh", "sampled")
PLAIN_PAIR = (("a", "b"),)
SAMPLED_PAIRS = (
    *((f"a{mark}", f"b{mark}") for mark in _MARKS),
    *(("phi", b) for b in ("gamma", "gam", "gama")),
)
OFTEN_SAMPLED_PAIRS = (("f", "g"), ("g", "h"))
_SAMPLED_MODELS = {
    name
    for stem in ("sys", "plant", "model", "ss", "g", "p")
    for mark in _MARKS
    for name in (stem + mark, mark + stem)
}


def folded(path: str) -> str:
    return name_of(path).lower().replace("_", "")


def pairs(contents: Contents, names: tuple[tuple[str, str], ...]) -> Iterator[tuple[str, str]]:
    """The paths of each A and B that stand side by side under one of these pairs of names."""
    # Beside a variable `A`, a variable `a` is something else, so capitals are entered last.
    paths = {(scope_of(p), folded(p)): p for p in sorted(contents, reverse=True)}
    for (scope, name), path in reversed(paths.items()):
        yield from ((path, paths[scope, b]) for a, b in names if a == name and (scope, b) in paths)


def names_a_sampled_model(path: str) -> bool:
    return folded(path) in _SAMPLED_MODELS


def is_matlab_model(contents: Contents, scope: str) -> bool:
    """Whether a struct holds the properties of a MATLAB model, whose Ts and E can be trusted."""
    names = {name_of(path) for path in contents if scope_of(path) == scope}
    own = {*DELAYS, "statename", "inputname", "timeunit"} & set(map(str.lower, names))
    return "Ts" in names and bool(own or (scope and {"a", "b", "e"} <= names))


def export_advice(contents: Contents) -> str:
    """How to save the matrices of the first model object among these, if there is one."""
    for path, value in contents.items():
        if isinstance(value, Unread) and value.kind.removesuffix(" object") in _MODEL_CLASSES:
            return (
                f"; only MATLAB or Octave can read the model object {path}, so save its matrices "
                f"there with [A, B, ~, ~, Ts] = ssdata({path}); "
                "save('plant.mat', 'A', 'B', 'Ts', '-v7')"
            )
    return ""
