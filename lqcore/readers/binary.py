"""MATLAB and NumPy files. A variable that is too large for a field is never unpacked."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from lqcore.readers.contents import Contents, Unread, collect, join
from lqcore.support import checks

MAX_BYTES = 256 * 2**20  # the file, and all that is unpacked from it
MAX_UNPACKED = 4 * 2**20  # one variable
MAX_VARIABLES = 10**4
_TOO_LARGE = Unread("very large", f"unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB")
_HEADER_BYTES, _COMPRESSED = 128, 15  # a .mat file's header, and its type miCOMPRESSED


class _Refusal(ValueError):
    """A cause of our own, as opposed to a library's complaint about damaged bytes."""


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (_Refusal, PermissionError):
        raise
    except Exception as error:  # the parsers raise a dozen unrelated types
        raise ValueError(f"the file is damaged, or is not a {kind} file ({error})") from None


def _within_limits(variables: Iterable[tuple[Any, int]]) -> Iterator[tuple[Any, bool]]:
    """Each variable that comes with its unpacked size, and whether it is small enough to read."""
    total = 0
    for count, (variable, size) in enumerate(variables):
        total += size if size <= MAX_UNPACKED else 0
        if count == MAX_VARIABLES:
            raise _Refusal(f"the file holds more than {MAX_VARIABLES:,} variables")
        if total > MAX_BYTES:
            raise _Refusal(f"the file unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
        yield variable, size <= MAX_UNPACKED


def _plain(array: Any) -> Any:
    """A dense array of numbers or a string, if the array can be a field."""
    sides = [size for size in array.shape if size != 1]
    if max(sides, default=1) > checks.MAX_DIMENSION:
        reason = f"has shape {array.shape}, over the limit of {checks.MAX_DIMENSION} a side"
        return Unread("×".join(map(str, array.shape)), reason)
    if hasattr(array, "toarray"):
        if array.format == "csc":  # damaged indices would be followed out of bounds
            array.check_format(full_check=True)
        return array.toarray()
    if array.dtype.kind in "SU" and array.size <= 1:
        return array.astype(str).item() if array.size else ""
    return Unread("objects") if array.dtype.kind in "OVSU" else array


def read_npz(path: Path) -> Contents:
    def value(member: zipfile.ZipInfo) -> Any:
        with archive.open(member) as stream:
            try:
                return _plain(np.lib.format.read_array(stream, allow_pickle=False))
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                return Unread("objects")

    with _damaged("NumPy .npz"), zipfile.ZipFile(path) as archive:
        members = _within_limits((member, member.file_size) for member in archive.infolist())
        found = [(one.filename, value(one) if small else _TOO_LARGE) for one, small in members]
    return collect((name.removesuffix(".npy"), value) for name, value in found)


def read_mat(path: Path) -> Contents:
    from scipy.io import matlab

    found: list[tuple[str, Any]] = []
    with _damaged("MATLAB .mat"), path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        says_hdf5 = header[-4:] in (b"\0\2IM", b"\2\0MI")  # its version, in either byte order
        if says_hdf5 or header.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
            raise _Refusal(
                "this is a v7.3 (HDF5) or Octave text file; re-save it with "
                "save('plant.mat', 'A', 'B', 'Q', 'R', '-v7')"
            )
        if matlab.matfile_version(file)[0] == 0:  # version 4 has no compression, and no structs
            found = [(k, _plain(v)) for k, v in matlab.loadmat(file).items() if k[0] != "_"]
        else:
            for stream, small in _within_limits(_each_alone(file, header)):
                found += (
                    _variable(stream) if small else [(matlab.whosmat(stream)[0][0], _TOO_LARGE)]
                )
    return collect((name, value) for name, value in found if name[:1].isalpha())


def _each_alone(file: IO[bytes], header: bytes) -> Iterator[tuple[io.BytesIO, int]]:
    """Each variable as a .mat file of its own, unpacked up to just over the limit, with its size.

    SciPy cannot do this: merely to list the variables, it may unpack hundreds of megabytes.
    """
    place, end = _HEADER_BYTES, file.seek(0, io.SEEK_END)
    while file.seek(place) < end:
        kind, size = struct.unpack("<II" if header[-2:] == b"IM" else ">II", tag := file.read(8))
        if (place := place + 8 + size) > end:
            raise EOFError("it ends inside a variable")
        data = file.read(min(size, MAX_UNPACKED))
        is_packed = kind == _COMPRESSED
        data = zlib.decompressobj().decompress(data, MAX_UNPACKED + 1) if is_packed else tag + data
        yield io.BytesIO(header + data), max(size, len(data))


def _variable(stream: io.BytesIO) -> Iterator[tuple[str, Any]]:
    from scipy.io import matlab

    for name, value in matlab.loadmat(stream).items():
        if not name.startswith("__"):  # SciPy's and MATLAB's own bookkeeping
            is_nameless = name == "None" and "s0" in (value.dtype.names or ())  # before SciPy 1.18
            yield from _members(_word(value["s0"]) if is_nameless else name, value)


def _members(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A variable with its path, or the members of a struct with theirs."""
    kind, names = type(value).__name__, value.dtype.names or ()
    if kind == "MatlabOpaque":
        yield path, Unread(f"{_word(value['_Class' if '_Class' in names else 's2'])} object")
    elif kind == "MatlabObject":  # as Octave saves its objects
        yield path, Unread(f"{value.classname} object")
    elif names and value.size == 1 and kind == "ndarray":
        for name, member in zip(names, value.item(0), strict=True):
            yield from _members(join(path, name), member)
    else:
        yield path, _plain(value)


def _word(array: Any) -> str:
    word = array.item(0)
    return word.decode("latin-1") if isinstance(word, bytes) else str(word)
