"""Slow references, kept in data/references. With REMAKE_REFERENCES=1 the tests write them anew."""

import json
import os
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "data" / "references"


def stored(name, compute):
    """The dictionary of arrays that `compute` once gave."""
    path = FOLDER / f"{name}.json"
    if os.environ.get("REMAKE_REFERENCES") == "1":
        lines = (f'"{k}": {json.dumps(np.asarray(v).tolist())}' for k, v in compute().items())
        path.write_text("{" + ",\n ".join(lines) + "}\n")
    return {key: np.array(values) for key, values in json.loads(path.read_text()).items()}
