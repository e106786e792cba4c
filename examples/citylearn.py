"""Reshape CityLearn's homes into the meter file of docs/simulate.md#fifteen-real-homes.

    python examples/citylearn.py CityLearn-2.1.2-py3-none-any.whl homes.csv

The data is the 2022 challenge's, by the Intelligent Environments Lab, under the MIT licence.
"""

import json
import sys
from zipfile import BadZipFile, ZipFile

import pandas as pd

FOLDER = "citylearn/data/citylearn_challenge_2022_phase_all"
# Buildings 12 and 15 show no load at night, which no lived-in home does.
BUILDINGS = [number for number in range(1, 18) if number not in (12, 15)]
# The data names no year. Its second row starts a Monday, 1 August, as in 2016.
HOURS = pd.date_range("2016-08-01", periods=364 * 24, freq="h", tz="Etc/GMT+8", name="start")


def homes_in(wheel: ZipFile) -> pd.DataFrame:
    buildings = json.loads(wheel.read(f"{FOLDER}/schema.json"))["buildings"]
    homes = pd.DataFrame(index=HOURS)
    for number in BUILDINGS:
        rows = pd.read_csv(wheel.open(f"{FOLDER}/Building_{number}.csv"))
        rows = rows[1 : len(HOURS) + 1].set_index(HOURS)
        rating_kw = buildings[f"Building_{number}"]["pv"]["attributes"]["nominal_power"]
        homes[f"H{number:02} load (kWh)"] = rows["Equipment Electric Power [kWh]"]
        homes[f"H{number:02} PV (kWh)"] = rows["Solar Generation [W/kW]"] * rating_kw / 1000
    return homes


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        with ZipFile(sys.argv[1]) as wheel:
            homes_in(wheel).to_csv(sys.argv[2], float_format="%.3f")
    except (BadZipFile, KeyError) as error:
        sys.exit(f"{sys.argv[1]} is not the wheel of CityLearn 2.1.2: {error}")
    except OSError as error:
        sys.exit(str(error))
