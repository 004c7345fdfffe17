import os
from pathlib import Path

import pytest
import torch

torch.set_num_threads(1)  # the tests run side by side


@pytest.fixture
def external():
    """The folder of data that cannot be shipped."""
    if not os.environ.get("PSQRNN_EXTERNAL_DATA"):
        pytest.skip("PSQRNN_EXTERNAL_DATA is not set")
    return Path(os.environ["PSQRNN_EXTERNAL_DATA"])
