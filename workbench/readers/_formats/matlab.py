"""MATLAB files: up to version 7 through SciPy, and version 7.3 through h5py.

Fields of structs are named as in MATLAB, "EEG.data"; text and cell arrays become columns.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from workbench.readers._formats.eeglab import Eeglab, is_eeglab
from workbench.readers._tables.arrays import Arrays, Variable
from workbench.readers._tables.table import Table, check_size, parsing

_KIND = "a MATLAB file"
_MAX_DEPTH = 8


def open_mat(path: Path) -> Table:
    variables = _hdf5_variables(path) if h5py.is_hdf5(path) else _classic_variables(path)
    if not variables:
        raise ValueError(
            f"{path} holds no plain arrays; save vectors or a struct, "
            "or export a MATLAB table with writetable."
        )
    return Eeglab(path, variables) if is_eeglab(path, variables) else Arrays(str(path), variables)


def _classic_variables(path: Path) -> list[Variable]:
    def load(name: str) -> Any:
        with parsing(path, _KIND), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return scipy.io.loadmat(path, variable_names=[name], simplify_cells=True)[name]

    def array(name: str) -> np.ndarray:
        return _dense(load(name))

    with parsing(path, _KIND):
        listed = _listing(path)
    variables: list[Variable] = []
    for name, shape, kind in listed:
        if kind in ("struct", "cell"):
            check_size(f"{path}, variable {name!r}", shape)
            variables += _fields(name, load(name))
        elif kind not in ("object", "opaque", "function") and not name.startswith("__"):
            variables.append(Variable(name, shape, partial(array, name)))
    return variables


def _listing(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Each variable's name, shape and class, but for strings, tables and other objects."""
    try:
        return list(scipy.io.whosmat(path))
    except TypeError:  # SciPy cannot list a file that holds an object, which has no shape.
        listed = []
        with path.open("rb") as file:
            for _, alone in scipy.io.matlab.varmats_from_mat(file):
                with suppress(TypeError):
                    listed += scipy.io.whosmat(alone)
        return listed


def _dense(value: Any) -> np.ndarray:
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def _fields(name: str, value: Any) -> Iterator[Variable]:
    if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        value = {field: _entries([entry.get(field) for entry in value]) for field in value[0]}
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _fields(f"{name}.{field}", inner)
    elif isinstance(value, scipy.io.matlab.MatlabOpaque):
        return
    elif isinstance(value, list) or (getattr(value, "dtype", None) == "O" and value.ndim == 1):
        yield Variable.of(name, _entries(list(value)))
    else:
        yield Variable(name, np.shape(value), partial(_dense, value))


def _entries(cells: list[Any]) -> np.ndarray:
    """One cell a trial, where MATLAB's [] is a missing value."""
    column = np.empty(len(cells), dtype=object)
    for n, cell in enumerate(cells):
        single = isinstance(cell, np.ndarray | np.generic) and cell.size <= 1
        column[n] = (cell.item() if cell.size else None) if single else cell
    return column


def _hdf5_variables(path: Path) -> list[Variable]:
    def load(read: Callable[[Any], np.ndarray], key: str) -> np.ndarray:
        with parsing(path, _KIND), h5py.File(path, "r") as file:
            return read(file[key])

    def walk(group: h5py.Group, depth: int) -> Iterator[Variable]:
        for key in group:
            # Links may lead out of the file, and "#refs#" holds the contents of cells.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            node = group[key]
            name = node.name[1:].replace("/", ".")
            if "MATLAB_sparse" in node.attrs:
                shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
                yield Variable(name, shape, partial(load, _hdf5_sparse, node.name))
            elif isinstance(node, h5py.Group):
                yield from walk(node, depth + 1) if depth < _MAX_DEPTH else ()
            elif not {"MATLAB_object_decode", "MATLAB_empty"} & set(node.attrs):
                shape = node.shape[::-1][: 1 if _is_text(node) else None]
                yield Variable(name, shape, partial(load, _hdf5_array, node.name))

    with parsing(path, _KIND), h5py.File(path, "r") as file:
        return list(walk(file, 0))


def _is_text(node: h5py.Dataset) -> bool:
    return node.attrs.get("MATLAB_class") in (b"char", "char")


def _hdf5_array(node: h5py.Dataset) -> np.ndarray:
    if "MATLAB_empty" in node.attrs:
        return np.empty(0)
    if node.external or node.is_virtual:
        raise ValueError("its data lie in another file")
    check_size(node.name, node.shape)
    values = np.asarray(node[()]).T  # MATLAB stores columns first.
    if _is_text(node):
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in values])
    if h5py.check_ref_dtype(node.dtype):
        cells = _entries([_hdf5_array(node.file[reference]) for reference in values.ravel()])
        return cells.reshape(values.shape)
    return values


def _hdf5_sparse(node: h5py.Group) -> np.ndarray:
    shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
    if "data" not in node:
        return np.zeros(shape)
    parts = tuple(_hdf5_array(node[key]) for key in ("data", "ir", "jc"))
    matrix = scipy.sparse.csc_array(parts, shape=shape)
    matrix.check_format()
    return matrix.toarray()
