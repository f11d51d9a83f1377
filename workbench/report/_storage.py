"""results.nc: writing it whole or not at all, and reading it back."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from workbench._support.output import write_together

FORMAT_VERSION = 1
# The reason given for a row in a scenario that it has no part in.
ABSENT = "It is not entered in this scenario."


def save(results: xr.DataTree, folder: Path) -> None:
    def write(path: Path) -> None:
        encoding = {
            node.path: {name: _encoding(values) for name, values in node.data_vars.items()}
            for node in results.subtree
        }
        results.to_netcdf(path, engine="h5netcdf", encoding=encoding, write_inherited_coords=True)

    write_together(folder, {"results.nc": write})


def _encoding(values: xr.DataArray) -> dict[str, Any]:
    if values.size < 200:
        return {}
    # Text compresses only as characters of a fixed width.
    text = values.dtype.kind in "OU"
    return {"zlib": True} | (
        {"dtype": "S1", "char_dim_name": f"{values.name}_text"} if text else {}
    )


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
    return results


def root_of(results: xr.DataTree | xr.Dataset) -> xr.Dataset:
    return results.to_dataset() if isinstance(results, xr.DataTree) else results


def extras_of(results: xr.DataTree, kind: str) -> dict[str, xr.Dataset]:
    """The experiment's own exhibits of one kind, in its order."""
    nodes = results["extras"].children.items() if "extras" in results.children else ()
    ordered = sorted(nodes, key=lambda pair: pair[1].attrs["place"])
    return {name: node.to_dataset() for name, node in ordered if node.attrs["kind"] == kind}
