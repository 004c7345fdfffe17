import numpy as np
import pandas as pd
import pytest

from psqrnn.data.split import make_split
from psqrnn.data.tidy import panel_from_tidy


@pytest.fixture
def series_split():
    """Make the split of one series `y` that starts in 2000, with a horizon of three years."""

    def make(y, scenario=3, **drivers):
        frame = pd.DataFrame({"year": 2000 + np.arange(len(y)), "y": y, **drivers})
        return make_split(panel_from_tidy(frame, None, "year", "y", list(drivers)), scenario, 3)

    return make
