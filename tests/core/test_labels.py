from typing import Annotated

import pytest

from tailcap.core.errors import InputError
from tailcap.core.settings import Fraction, Label, Positive, Settings


class Fund(Settings):
    assets: Annotated[Positive | None, Label("Assets of the fund", "amount")] = None
    """At market value."""
    share: Annotated[Fraction, Label("Share in equities")] = 0.5


def test_a_label_joins_the_help_and_the_bounds_in_the_schema_and_changes_no_check():
    assets, share = Fund.model_json_schema()["properties"].values()
    assert (assets["label"], assets["unit"], assets["description"]) == (
        "Assets of the fund",
        "amount",
        "At market value.",
    )
    assert (share["label"], share["maximum"], share["default"]) == ("Share in equities", 1, 0.5)
    with pytest.raises(InputError, match="share = 2"):
        Fund.parse({"share": 2})
