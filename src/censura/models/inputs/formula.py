"""Read and check what every model is built from."""

from typing import Any

import numpy as np
import pandas as pd

from censura.data.collinearity import refuse_collinear
from censura.data.columns import require_frame
from censura.data.design import Design, build_design, warn_separated_levels
from censura.data.formula import Responses, check_information, read_responses, split_formula
from censura.data.qualifiers.checks import warn_of_misreading
from censura.errors import InputError


def read_formula(
    formula: str, data: Any, single: str | None = None
) -> tuple[pd.DataFrame, Responses, Design]:
    """The table, its responses and its design. `single` names a model that takes one response."""
    left, right = split_formula(formula)
    frame = require_frame(data)
    responses = read_responses(left, frame)
    if single and len(responses.names) > 1:
        raise InputError(
            f"{single} takes one response, but the formula has {list(responses.names)}. "
            "Fit them one at a time, or together with Regression."
        )
    warn_of_misreading(frame, [responses], [right])
    check_information(responses)
    design = build_design(right, frame)
    if responses.truncation is not None or design.offset is not None or design.uncertain:
        raise InputError("This model takes no truncated(), offset() or censored predictor.")
    _refuse_unseen_terms(responses, design)
    warn_separated_levels(responses, design, frame)
    return frame, responses, design


def _refuse_unseen_terms(responses: Responses, design: Design) -> None:
    """A design of full rank can lose it on the rows where a response is present."""
    missing = responses.values.is_missing
    for position in np.flatnonzero(missing.any(axis=0)):
        try:
            refuse_collinear(design.matrix[~missing[:, position]], design.names)
        except InputError as error:
            name = responses.names[position]
            raise InputError(f"In the rows where {name!r} is not missing: {error}") from None
