"""Make simbench_year.csv from SimBench's wheel.

pip download --no-deps simbench==1.6.3
python -m experiments.data.extract_simbench simbench-1.6.3-py3-none-any.whl year.csv
"""

import argparse
import zipfile
from pathlib import Path

import pandas as pd

FOLDER = "simbench/networks/1-complete_data-mixed-all-0-sw"
COLUMNS = {
    "load_kw": ("LoadProfile.csv", "G0-A_pload", 100.0),
    "pv_kw": ("RESProfile.csv", "PV3", 150.0),
}


def extract(wheel: Path) -> pd.DataFrame:
    """Return the two profiles, each scaled so that its peak is the stated power."""
    year = {}
    with zipfile.ZipFile(wheel) as archive:
        for name, (file, column, peak_kw) in COLUMNS.items():
            profile = pd.read_csv(archive.open(f"{FOLDER}/{file}"), sep=";", usecols=[column])
            year[name] = profile[column] * peak_kw / profile[column].max()
    return pd.DataFrame(year).round(2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Extract the benchmark's year from SimBench.")
    parser.add_argument("wheel", type=Path)
    parser.add_argument("out", type=Path, help="a file that does not exist yet")
    arguments = parser.parse_args()
    extract(arguments.wheel).to_csv(arguments.out, index=False, float_format="%g", mode="x")
