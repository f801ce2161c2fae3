"""Files in and out."""

from pathlib import Path

import pandas as pd

from feeder_lib.bundled import bundled
from feeder_lib.io.saving import free_path, save_file, save_folder  # noqa: F401
from feeder_lib.io.sources import bundled_networks, bundled_profiles, input_files  # noqa: F401
from feeder_lib.io.writing import csv_bytes, write_csv  # noqa: F401
from feeder_lib.network import Network
from feeder_lib.profiles import Profiles


def read_network(source: str | Path) -> Network:
    """A network from a bundled name or a folder of CSV tables."""
    if isinstance(source, Network):
        return source
    folder = Path(source) if Path(source).is_dir() else bundled("data") / "networks" / source
    tables = {
        kind: pd.read_csv(folder / f"{kind}.csv", dtype=str, keep_default_na=False)
        for kind in ("buses", "branches", "loads")
        if (folder / f"{kind}.csv").exists()
    }
    return Network(**tables, name=folder.name)


def read_profiles(source: str | Path) -> Profiles:
    """Profiles from a bundled name or a CSV file."""
    if isinstance(source, Profiles):
        return source
    file = (
        Path(source) if Path(source).is_file() else bundled("data") / "profiles" / f"{source}.csv"
    )
    return Profiles(
        pd.read_csv(file, index_col=0, parse_dates=True, dayfirst=file.stem == "simbench2016"),
        name=file.stem,
    )
