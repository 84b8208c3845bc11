"""How release_0_2.json and release_0_2.csv were written, by ulvpy 0.2.0. Those files stay as they are."""

import json
import sys
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent

if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from release_0_2 import DESIGNS, columns, default_results, flags, signatures

    # One line for each function, flag or table.
    parts = [
        f'"{part.__name__}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(one)}' for name, one in part().items())
        + "\n}"
        for part in (signatures, flags, columns)
    ]
    (HERE / "release_0_2.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")
    results = pd.concat({design: default_results(design) for design in DESIGNS}, names=["design"])
    results.to_csv(HERE / "release_0_2.csv", float_format="%.8g")
