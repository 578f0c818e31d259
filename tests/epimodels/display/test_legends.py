import numpy as np
import pytest
import xarray as xr

import epimodels


@pytest.mark.parametrize("by", ["place", "stratum", "variant"])
def test_a_name_that_starts_with_an_underscore_is_in_the_legend(by):
    names = ["_rural", "urban", "_nolegend_"]
    kind = {"kind": "compartment", "host": 1, "infectious": 1}
    ill = xr.Variable(("replicate", "day", by), np.ones((1, 2, 3)), kind)
    result = xr.Dataset({"I": ill}, {"day": [0, 1], by: names})
    shown = epimodels.plot(result, "I", by=by).get_legend().get_texts()
    assert ["".join(filter(str.isprintable, text.get_text())) for text in shown] == names
