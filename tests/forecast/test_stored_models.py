"""Models stored in format 1 keep their meaning. Lakes hold such files: never regenerate these."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from windledger import forecast
from windledger.schemas.names import FORECASTERS

FOLDER = Path(__file__).parent / "format_1"
# Written by release 0.1.0. To stay small, the ensemble repeats its first fold's learners.
PICKLES = Path(__file__).parent / "pickles_0.1.0"
every_model = pytest.mark.parametrize(
    "path", [FOLDER / f"{name}.zip" for name in FORECASTERS], ids=lambda path: path.stem
)


@every_model
def test_a_model_stored_earlier_still_gives_the_forecast_it_gave_then(path):
    predicted = forecast.load(path.read_bytes()).predict(pd.read_csv(FOLDER / "weather.csv"))
    expected = pd.read_csv(FOLDER / "predicted.csv", index_col="model").loc[path.stem]
    np.testing.assert_allclose(predicted, expected, atol=2e-3)


@every_model
def test_a_model_is_stored_under_the_class_and_field_names_of_format_1(path):
    def document(data):
        return json.loads(zipfile.ZipFile(io.BytesIO(data)).read("model.json"))

    assert document(forecast.load(path.read_bytes()).to_bytes()) == document(path.read_bytes())


@pytest.mark.parametrize("name", ["ensemble", "gp_ckde", "mlp", "persistence"])
def test_a_pickle_of_release_0_1_0_loads_in_a_fresh_process_and_forecasts_as_it_did(name):
    script = (
        "import lzma, pickle, sys, pandas;"
        "model = pickle.loads(pickle.dumps(pickle.load(lzma.open(sys.argv[1]))));"
        "print(model.predict(pandas.read_csv(sys.argv[2])).to_csv(index=False))"
    )
    files = PICKLES / f"{name}.pickle.xz", FOLDER / "weather.csv"
    printed = subprocess.check_output([sys.executable, "-c", script, *files])
    expected = pd.read_csv(PICKLES / "predicted.csv", index_col="model").loc[name]
    np.testing.assert_allclose(pd.read_csv(io.BytesIO(printed)), expected, atol=2e-3)
