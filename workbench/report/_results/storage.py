"""results.nc: writing it whole or not at all, and reading it back."""

import io
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from workbench._support.output import write_together
from workbench.report._results.rows import Results, migrated

FORMAT_VERSION = 1
_MOST_PADDED = 50_000_000


def save(results: xr.DataTree, folder: Path) -> None:
    write_together(folder, {"results.nc": lambda path: path.write_bytes(as_bytes(results))})


def as_bytes(results: xr.DataTree) -> bytes:
    """The file is made in memory, since HDF5 crashes if the disk fills under it."""
    encoding = {
        node.path: {name: _encoding(values) for name, values in node.data_vars.items()}
        for node in results.subtree
    }
    stream = io.BytesIO()
    results.to_netcdf(stream, engine="h5netcdf", encoding=encoding, write_inherited_coords=True)
    return stream.getvalue()


def _encoding(values: xr.DataArray) -> dict[str, Any]:
    if values.size < 200:
        return {}
    if values.dtype.kind not in "OU":
        return {"zlib": True}
    # Text compresses only as characters of a fixed width, which one long traceback would set.
    if values.size * max(map(len, values.values.flat)) > _MOST_PADDED:
        return {}
    return {"zlib": True, "dtype": "S1", "char_dim_name": f"{values.name}_text"}


def open_results(path: str | PathLike[str]) -> xr.DataTree:
    """Load a results.nc, or the one in a folder, with all its groups."""
    file = Path(path, "results.nc") if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise ValueError(f"{file} does not exist; give a folder that `workbench run` wrote.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_timedelta=False) as stored:
            results = stored.load()
    except (OSError, ValueError, KeyError) as error:
        raise ValueError(
            f"{file} is damaged or is not netCDF; run the experiment again."
        ) from error
    version = results.attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise ValueError(
            f"{file} has format_version {version}, but this release reads up to {FORMAT_VERSION}; "
            "upgrade the package."
        )
    if version != FORMAT_VERSION or "status" not in results:
        raise ValueError(f"{file} holds no experiment; give a folder that `workbench run` wrote.")
    results.update(migrated(results.to_dataset()).data_vars)
    return results


def group_of(results: Results, path: str) -> xr.Dataset | None:
    """A group such as "paths/sparse", if the results have it."""
    if not isinstance(results, xr.DataTree) or f"/{path}" not in results.groups:
        return None
    return results[path].to_dataset()


def extras_of(results: Results, kind: str) -> dict[str, xr.Dataset]:
    """The experiment's own exhibits of one kind, in its order."""
    if not isinstance(results, xr.DataTree) or "extras" not in results.children:
        return {}
    nodes = results["extras"].children.items()
    ordered = sorted(nodes, key=lambda pair: pair[1].attrs["place"])
    return {name: node.to_dataset() for name, node in ordered if node.attrs["kind"] == kind}
