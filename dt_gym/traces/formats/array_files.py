"""Reads the named arrays in `.npy`, `.npz`, `.mat` and HDF5 files. Pickles are never loaded."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from typing import Any

import numpy as np

from ...errors import BadInput, needs_extra
from .json_records import MAX_DEPTH, too_deep
from .unpacking import ZIP_MARKS, File, damaged, member, require_unpackable

Arrays = dict[str, Any]
_HDF_MARK = b"\x89HDF"
_MAT_HEADER, _MAT_COMPRESSED = 128, 15
_OBJECT = "is a MATLAB object, such as a table; save it with writetable, or as plain arrays"


def read_variables(file: File) -> tuple[Arrays, dict[str, str]]:
    """Return the arrays by name, and for each other variable the reason that it is not used."""
    unused: dict[str, str] = {}
    with damaged(file.path, "save plain numeric arrays"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if file.data.startswith(b"\x93NUMPY"):
            content = {"": _npy(file, file.data)}
        elif file.data.startswith(ZIP_MARKS):
            content = _npz(file, unused)
        elif _HDF_MARK in (file.data[:4], file.data[512:516]):
            content = _Hdf5(file, unused).content
        else:
            content = _mat(file, unused)
        return _flat(file, "", content, 0), unused


def _npy(file: File, data: bytes) -> Any:
    """Return a view of the bytes, so that a damaged header cannot claim a huge amount of memory."""
    stream, npy = io.BytesIO(data), np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    if dtype.hasobject:
        raise TypeError("it holds pickled objects")
    require_unpackable(file.path, 8 * math.prod(shape))
    values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if fortran else "C")


def _npz(file: File, unused: dict[str, str]) -> Arrays:
    archive, content = zipfile.ZipFile(io.BytesIO(file.data)), {}
    for info in archive.infolist():
        name = info.filename.removesuffix(".npy")
        try:
            content[name] = _npy(file, member(archive, info))
        except TypeError:
            unused[name] = "holds pickled objects, which could run code"
    return content


def _mat(file: File, unused: dict[str, str]) -> Arrays:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatlabOpaque

    _require_inflatable(file)
    listed = whosmat(io.BytesIO(file.data))
    require_unpackable(file.path, 8 * sum(math.prod(shape) for _, shape, _ in listed))
    content = loadmat(io.BytesIO(file.data), simplify_cells=True)
    content = {name: value for name, value in content.items() if not name.startswith("__")}
    unused |= {name: _OBJECT for name, v in content.items() if isinstance(v, MatlabOpaque)}
    return {name: value for name, value in content.items() if name not in unused}


def _require_inflatable(file: File) -> None:
    """Refuse a `.mat` file that unpacks past the limit. It does not state the unpacked size."""
    data, at, size = memoryview(file.data), _MAT_HEADER, 0
    order = "<" if file.data[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">"
    while file.data.startswith(b"MATLAB") and at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        at, packed, inflater = at + 8 + length, data[at + 8 : at + 8 + length], zlib.decompressobj()
        if kind != _MAT_COMPRESSED:
            continue
        for start in range(0, len(packed), 2**16):
            rest: Any = packed[start : start + 2**16]
            while rest and not inflater.eof:
                size += len(inflater.decompress(rest, 2**18))
                rest = inflater.unconsumed_tail
                require_unpackable(file.path, size)


class _Hdf5:
    """The content of an HDF5 file. A `.mat` file of version 7.3 is one too."""

    def __init__(self, file: File, unused: dict[str, str]) -> None:
        with needs_extra("formats", "reading HDF5 or a .mat file of version 7.3"):
            import h5py

        self.h5py, self.file, self.unused, self.size = h5py, file, unused, 0
        with h5py.File(io.BytesIO(file.data)) as self.root:
            self.content = self._read(self.root, 0)

    def _read(self, node: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise too_deep(self.file.path)
        if "pandas_type" in node.attrs:
            raise BadInput(f"{self.file.path}: is a pandas HDF store; save the frame as Parquet")
        is_group = isinstance(node, self.h5py.Group)
        # Even an empty node counts towards the limit, as references can repeat nodes endlessly.
        self.size += 5000 + (0 if is_group else (node.size or 0) * max(8, node.dtype.itemsize))
        require_unpackable(self.file.path, self.size)
        if is_group:
            own = [k for k in node if isinstance(node.get(k, getlink=True), self.h5py.HardLink)]
            return {k: self._read(node[k], depth + 1) for k in own if not k.startswith("#")}
        attributes = node.attrs
        if "MATLAB_object_decode" in attributes or node.external or node.is_virtual:
            self.unused[node.name[1:]] = _OBJECT if attributes else "lies in another file"
            return {}
        values = np.asarray(node[()])
        values = values.T if self.file.data.startswith(b"MATLAB") else values
        if self.h5py.check_ref_dtype(node.dtype):
            return [self._read(self.root[link], depth + 1) for link in values.ravel()]
        if attributes.get("MATLAB_class") in (b"char", "char"):
            texts = ["".join(map(chr, row)) for row in np.atleast_2d(values)]
            return np.array(texts).squeeze()
        if values.dtype.names == ("real", "imag"):
            return values["real"] + 1j * values["imag"]
        return values


def _flat(file: File, name: str, value: Any, depth: int) -> Arrays:
    """Give the fields of structures dotted names, and stack the items of a list or cell array."""
    if depth > MAX_DEPTH:
        raise too_deep(file.path)
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        named = ((f"{name}.{key}" if name else key, inner) for key, inner in value.items())
        return {k: v for key, inner in named for k, v in _flat(file, key, inner, depth + 1).items()}
    is_cell = isinstance(value, np.ndarray) and value.dtype == object and value.size > 0
    if not (is_cell or (isinstance(value, list) and value)):
        return {name: value}
    items = [_flat(file, name, item, depth + 1) for item in (value.ravel() if is_cell else value)]
    arrays = {}
    for key in dict.fromkeys(key for item in items for key in item):
        parts = [np.squeeze(item.get(key, [])) for item in items]
        if all(part.size <= 1 for part in parts):
            arrays[key] = np.array([part.item() if part.size else None for part in parts], object)
        elif len({part.shape for part in parts}) == 1:
            arrays[key] = np.stack(parts)
        else:
            arrays |= {f"{key}_{i}": part for i, part in enumerate(parts, 1)}
    return arrays
