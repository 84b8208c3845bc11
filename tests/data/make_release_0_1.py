"""How release_0_1.csv was written, by ulvpy 0.1.0. That file stays as it is."""

import sys
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent

if __name__ == "__main__":
    sys.path.insert(0, str(HERE.parent))
    from test_release import PINNED, pinned_pvalues

    pd.DataFrame({name: pinned_pvalues(name) for name in PINNED}).to_csv(HERE / "release_0_1.csv", index=False)
