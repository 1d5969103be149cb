import dataclasses

import numpy as np
import pandas as pd
import pytest

from bayesprice.sales import read_sales


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text or bytes as a file."""
    path = tmp_path_factory.mktemp("sales") / "sales.csv"

    def read(content, **flags):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sales(path, **flags)

    return read


@pytest.fixture
def weekly():
    """Two simulated products over four weeks."""
    return pd.DataFrame(
        {
            "week": list(pd.date_range("2024-01-01", periods=4, freq="7D")) * 2,
            "sku": ["007"] * 4 + ["Café"] * 4,
            "price": [4.5, 4.99, 4.5, 3.99, 1299.5, 1199.0, 1299.5, 1350.25],
            "units": [1400, 987, 1520, 2100, 3, 5, 0, 2],
        }
    )


@pytest.fixture(scope="session")
def assert_same():
    def assert_same(one, other):
        one, other = (dataclasses.asdict(sales) | {"source": ""} for sales in (one, other))
        np.testing.assert_equal(one, other)

    return assert_same
