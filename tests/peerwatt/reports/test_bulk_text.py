from decimal import Decimal

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from peerwatt.reports.bulk_text import fill, fixed_column, text_column


@given(st.lists(st.integers(-(2**62), 2**62) | st.integers(-2000, 2000), min_size=1))
def test_bulk_decimals_equal_the_decimal_module(values):
    names = text_column([f"ก{at}" for at in range(len(values))])
    written = fill("%s=%s;", [names, fixed_column(np.array(values), 3)])
    assert written == "".join(f"ก{at}={Decimal(it) / 1000:f};" for at, it in enumerate(values))
