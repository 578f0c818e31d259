"""A fit as one NetCDF file, in the groups that ArviZ reads. Nothing is pickled."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from epimodels import InputError
from epimodels.io import storage

FILE_NAME = "fit.nc"
_OBSERVED = "observed"
_FACTS = ("method", "log_likelihood", "aic", "faults", "diagnostics", "seed")


def write(fit: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    facts = {name: fit[name] for name in _FACTS} | {"left_out": sorted(fit["left_out"])}
    pointwise = fit["pointwise"]
    tree = xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs={"format": storage.FORMAT, "fit": json.dumps(facts)}),
            "posterior": fit["draws"],
            "sample_stats": fit["sample_stats"],
            "observed_data": fit["rows"].rename_axis("row").to_xarray(),
            "estimates": fit["estimates"].rename_axis("unknown").to_xarray(),
            "best": fit["best"],
        }
        | ({} if pointwise is None else {"log_likelihood": pointwise.to_dataset(name=_OBSERVED)})
    )
    with storage.replacing(path) as draft:
        draft.write_bytes(tree.to_netcdf(engine="h5netcdf"))


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    path = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
    stamp = storage.load_dataset(path).attrs  # refuses a missing file or a newer format
    try:
        facts = json.loads(stamp["fit"])
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        return {name: facts[name] for name in _FACTS} | {
            "faults": tuple(facts["faults"]),
            "left_out": frozenset(facts["left_out"]),
            "draws": groups["posterior"],
            "sample_stats": groups["sample_stats"],
            "rows": groups["observed_data"].to_dataframe().reset_index(drop=True),
            "estimates": groups["estimates"].to_dataframe().rename_axis(None),
            "best": groups["best"],
            "pointwise": groups.get("log_likelihood", xr.Dataset()).get(_OBSERVED),
        }
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not a saved fit. Give a {FILE_NAME}.") from None
