"""Take the posterior draws out of results folders, of whose size they are nine tenths."""

import sys
from pathlib import Path

from workbench import report


def slim(folder: Path) -> None:
    results = report.open_results(folder)
    if "draws" in results.children:
        del results["draws"]
        aside = folder / "results.slim.nc"
        results.to_netcdf(aside, engine="h5netcdf", write_inherited_coords=True)
        aside.replace(folder / "results.nc")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        slim(Path(name))
