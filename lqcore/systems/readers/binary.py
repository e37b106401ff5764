"""MATLAB and NumPy files. Sizes are checked from the headers, before anything is unpacked."""

import difflib
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lqcore import checks
from lqcore.systems.readers.fields import BY_LOWER_CASE, OPTIONAL, canonical

MAX_BYTES = 256 * 2**20
MAX_UNPACKED = 4 * 2**20  # one field


class _Refusal(ValueError):
    """A cause of our own, as opposed to a library's complaint about damaged bytes."""


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    try:
        yield
    except (_Refusal, PermissionError):
        raise
    except Exception as error:  # the parsers raise a dozen unrelated types
        raise ValueError(f"the file is damaged, or is not a {kind} file ({error})") from None


def _check(key: str, shape: tuple[int, ...], unpacked: int, plain: bool) -> None:
    try:
        field = canonical(key)
        if not plain:
            raise ValueError(f"{field} holds objects; save it as a plain array of numbers")
        checks.dimensions(field, tuple(size for size in shape if size != 1))
        if unpacked > MAX_UNPACKED:
            raise ValueError(f"{field} unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB")
    except ValueError as error:
        raise _Refusal(error) from None


def _plain(array: Any) -> Any:
    if hasattr(array, "toarray"):
        array.check_format(full_check=True) if array.format == "csc" else None
        return array.toarray()
    if array.dtype.kind in "SU" and array.size == 1:
        item = array.item()
        return item.decode() if isinstance(item, bytes) else item
    return array


def read_npz(path: Path) -> list[tuple[str, Any]]:
    pairs = []
    with _damaged("NumPy .npz"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist()[: len(BY_LOWER_CASE) + 1]:  # any more are duplicates
            key = member.filename.removesuffix(".npy")
            _check(key, (), member.file_size, True)
            with archive.open(member) as packed:
                stream = io.BytesIO(packed.read(MAX_UNPACKED))
            old = npy.read_magic(stream) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                stream
            )
            _check(
                key, shape, int(np.prod(shape, dtype=float)) * dtype.itemsize, not dtype.hasobject
            )
            stream.seek(0)
            pairs.append((key, _plain(npy.read_array(stream, allow_pickle=False))))
    return pairs


def read_mat(path: Path) -> list[tuple[str, Any]]:
    from scipy.io import matlab

    with _damaged("MATLAB .mat"), path.open("rb") as file:
        header = file.read(128)
        if header.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
            raise _Refusal(
                "this is a v7.3 (HDF5) or Octave text file; re-save it with "
                "save('plant.mat', 'A', 'B', 'Q', 'R', '-v7')"
            )
        if matlab.matfile_version(file)[0] == 0:  # v4 has no compression
            variables = [(*entry, 0, file) for entry in matlab.whosmat(file)]
        else:
            variables = list(_variables(file, header))
        names = [name for name, *_ in variables]
        pairs = []
        for name, shape, kind, unpacked, stream in variables:
            untitled = name.lower() == "name" and (kind != "char" or 0 in shape)
            if _wanted(name, names) and not untitled:
                _check(
                    name,
                    shape,
                    unpacked,
                    kind not in ("cell", "struct", "object", "function", "opaque"),
                )
                stream.seek(0)
                pairs.append((name, _plain(matlab.loadmat(stream, variable_names=[name])[name])))
    return pairs


def _wanted(name: str, names: list[str]) -> bool:
    """Whether a workspace variable is a field. Beside A, a variable `a` is someone else's."""
    field = BY_LOWER_CASE.get(name.lower())
    if field is None:  # a near miss is wanted too, so that it is refused and not silently ignored
        absent = [key for key in OPTIONAL[1:] if key not in map(str.lower, names)]
        return bool(difflib.get_close_matches(name.lower(), absent, cutoff=0.85))
    return name == field or field not in names


def _variables(file: Any, header: bytes) -> Iterator[tuple[str, tuple[int, ...], str, int, Any]]:
    """Each v5 variable's name, shape, class and unpacked size, and itself as a one-variable file.

    No variable is unpacked beyond the limit, whatever its header claims.
    """
    from scipy.io import matlab

    order: Any = "little" if header[126:] == b"IM" else "big"
    file.seek(128)
    while tag := file.read(8):
        kind, size = int.from_bytes(tag[:4], order), int.from_bytes(tag[4:], order)
        end = file.tell() + size
        element = file.read(min(size, MAX_UNPACKED))
        if kind == 15:  # miCOMPRESSED
            element = zlib.decompressobj().decompress(element, MAX_UNPACKED + 1)
        else:
            element = tag + element
        try:
            name, shape, matlab_class = matlab.whosmat(io.BytesIO(header + element))[0]
        except TypeError:  # an instance of a MATLAB class, such as ss, has no shape to list
            name = ""
        if name:
            keep = len(element) <= MAX_UNPACKED and name.lower() in BY_LOWER_CASE
            yield name, shape, matlab_class, len(element), io.BytesIO(header + element * keep)
        file.seek(end)
