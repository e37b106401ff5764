"""MATLAB and NumPy files. Sizes are checked from the headers, before anything is unpacked."""

import io
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy

from lqcore.readers.workspace import Variable, Variables
from lqcore.support import checks

MAX_BYTES = 256 * 2**20
MAX_UNPACKED = 4 * 2**20  # one variable
MAX_VARIABLES = 10**4
_KINDS = {"char": "text", "struct": "struct", "cell": "cells", "function": "a function"}
_NPY_HEADER_BYTES = 2**14  # more than NumPy allows for the header of an array

# A version 5 .mat file is a header, and then one element for each variable. An element starts with
# a tag that holds its type and its size. A variable's first part, with a tag of its own, is eight
# bytes of flags that name its class.
_HEADER_BYTES, _TAG_BYTES = 128, 8
_FLAGS = _HEADER_BYTES + 2 * _TAG_BYTES  # where they start, in a file of one variable
_COMPRESSED = 15  # the type miCOMPRESSED
_OPAQUE = 17  # the class of an object, such as a string or an ss model
_NAMES_BYTES = 256  # enough for an object's name, its type system and its class


class _Refusal(ValueError):
    """A cause of our own, as opposed to a library's complaint about damaged bytes."""


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (_Refusal, PermissionError):
        raise
    except Exception as error:  # the parsers raise a dozen unrelated types
        raise ValueError(f"the file is damaged, or is not a {kind} file ({error})") from None


def _check(name: str, kind: str, shape: tuple[int, ...], unpacked: int) -> None:
    if kind not in ("numbers", "text", "struct"):
        raise ValueError(f"{name} holds objects; save it as a plain array of numbers")
    checks.dimensions(name, tuple(size for size in shape if size != 1))
    if unpacked > MAX_UNPACKED:
        raise ValueError(f"{name} unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB")


def _plain(array: Any) -> Any:
    """A dense array, a string, or the members of a struct."""
    if hasattr(array, "toarray"):
        if array.format == "csc":  # damaged indices would be followed out of bounds
            array.check_format(full_check=True)
        return array.toarray()
    if array.dtype.names:
        return [(name, _member(name, array.item(0)[k])) for k, name in enumerate(array.dtype.names)]
    if array.dtype.kind in "SU" and array.size == 1:
        item = array.item()
        return item.decode() if isinstance(item, bytes) else item
    return array


def _member(name: str, value: Any) -> Variable:
    """One member of a struct that has been read."""
    kind = _kind(value.dtype)
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        kind = "struct"
    elif type(value).__name__ == "MatlabOpaque":
        kind = f"{_class_of(value)} object"

    def load() -> Any:
        _check(name, kind, value.shape, 0)
        with _damaged("MATLAB .mat"):
            return _plain(value)

    return Variable(load, kind, value.shape)


def _class_of(opaque: Any) -> str:
    """The class of a MATLAB object. SciPy keeps it in `_Class` from 1.18, and in `s2` before."""
    for field in ("_Class", "s2"):
        if field in (opaque.dtype.names or ()):
            name = opaque[field].item(0)
            return name.decode("latin-1") if isinstance(name, bytes) else str(name)
    return "MATLAB"


def _kind(dtype: np.dtype) -> str:
    if dtype.kind in "OV":
        return "objects"
    return "text" if dtype.kind in "SU" else "numbers"


def read_npz(path: Path) -> Variables:
    def load(member: zipfile.ZipInfo, *header: Any) -> Any:
        _check(*header)
        with _damaged("NumPy .npz"), zipfile.ZipFile(path) as archive:
            with archive.open(member) as packed:
                stream = io.BytesIO(packed.read(MAX_UNPACKED + _NPY_HEADER_BYTES))
            return _plain(npy.read_array(stream, allow_pickle=False))

    listed = []
    with _damaged("NumPy .npz"), zipfile.ZipFile(path) as archive:
        for member in _not_too_many(archive.infolist()):
            with archive.open(member) as packed:
                stream = io.BytesIO(packed.read(_NPY_HEADER_BYTES))
            old = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
            name, kind = member.filename.removesuffix(".npy"), _kind(dtype)
            header = name, kind, shape, math.prod(shape) * dtype.itemsize
            listed.append((name, Variable(partial(load, member, *header), kind, shape)))
    return listed


def read_mat(path: Path) -> Variables:
    from scipy.io import matlab

    def load(place: int | None, name: str, kind: str, shape: tuple[int, ...], size: int) -> Any:
        _check(name, kind, shape, size)
        with _damaged("MATLAB .mat"), path.open("rb") as file:
            stream = file if place is None else _alone(file, place)[0]
            value = matlab.loadmat(stream, variable_names=[name])[name]
            if kind == "struct" and not value.dtype.names:  # SciPy reads struct() as [[None]]
                return []
            return _plain(value)

    with _damaged("MATLAB .mat"), path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        says_hdf5 = header[-4:] in (b"\0\2IM", b"\2\0MI")  # its version, in either byte order
        if says_hdf5 or header.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
            raise _Refusal(
                "this is a v7.3 (HDF5) or Octave text file; re-save it with "
                "save('plant.mat', 'A', 'B', 'Q', 'R', '-v7')"
            )
        found: Any = _version_5(file)
        if matlab.matfile_version(file)[0] == 0:  # v4 has no compression
            found = [(None, *entry, 0) for entry in matlab.whosmat(file)]
        listed = []
        for place, name, shape, matlab_class, unpacked in _not_too_many(found):
            kind = matlab_class if "object" in matlab_class else _KINDS.get(matlab_class, "numbers")
            if kind == "struct" and (math.prod(shape) != 1 or unpacked > MAX_UNPACKED):
                kind = "an array of structs, or a very large one"
            if re.match("[A-Za-z]", name):  # any other name is MATLAB's own bookkeeping
                read = partial(load, place, name, kind, shape, unpacked)
                listed.append((name, Variable(read, kind, shape)))
    return listed


def _not_too_many(items: Any) -> Iterator[Any]:
    for count, item in enumerate(items):
        if count == MAX_VARIABLES:
            raise _Refusal(f"the file holds more than {MAX_VARIABLES:,} variables")
        yield item


def _version_5(file: IO[bytes]) -> Iterator[tuple[int, str, tuple[int, ...], str, int]]:
    """Each variable's place in the file, name, shape, class and unpacked size."""
    from scipy.io import matlab

    place, size = _HEADER_BYTES, file.seek(0, io.SEEK_END)
    while place < size:
        stream, end = _alone(file, place)
        if end > size:
            raise EOFError("it ends inside a variable")
        content = stream.getvalue()
        flags = int.from_bytes(content[_FLAGS : _FLAGS + 4], _byte_order(content))
        if flags & 0xFF == _OPAQUE:  # it has no shape: its name, "MCOS" and its class follow
            names = content[_FLAGS + 8 :][:_NAMES_BYTES]
            words = [word.decode() for word in re.findall(rb"[A-Za-z][\w.]*", names)]
            name, shape, matlab_class = words[0], (), f"{words[2]} object"
        else:
            name, shape, matlab_class = matlab.whosmat(stream)[0]
        yield place, name, shape, matlab_class, len(content) - _HEADER_BYTES
        place = end


def _byte_order(header: bytes) -> Literal["little", "big"]:
    return "little" if header[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else "big"


def _alone(file: IO[bytes], place: int) -> tuple[io.BytesIO, int]:
    """The variable at `place` as a file of its own, and where the next one starts.

    It is not unpacked beyond the limit, whatever its header claims.
    """
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    order = _byte_order(header)
    file.seek(place)
    tag = file.read(_TAG_BYTES)
    kind, size = int.from_bytes(tag[:4], order), int.from_bytes(tag[4:], order)
    element = file.read(min(size, MAX_UNPACKED))
    if kind == _COMPRESSED:
        element = zlib.decompressobj().decompress(element, MAX_UNPACKED + 1)
    else:
        element = tag + element
    return io.BytesIO(header + element), place + _TAG_BYTES + size
