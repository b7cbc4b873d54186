"""Sentences on a fit's excluded periods, its scales and its series of a lower frequency."""

from collections.abc import Mapping
from typing import Any

_AGGREGATES = {
    "sum": "the sum over its periods",
    "mean": "the mean over its periods",
    "last": "the value in the last of its periods",
    "growth": "the change in the mean over its periods",
}
# A .mod file may state a scale for every period.
MOST_SCALES = 6


def irregular_sample(record: Mapping[str, Any]) -> list[str]:
    """For a posterior's record or a fit's summary. There are none for a plain sample."""
    data, scales = record["data"], record.get("scales", [])
    sentences = [
        f"The series {name} is {rule['frequency']}: each value is {_AGGREGATES[rule['aggregate']]}."
        for name, rule in data.get("aggregated", {}).items()
    ]
    if excluded := data.get("excluded"):
        sentences.append(f"The data of {', '.join(excluded)} are excluded, and count as missing.")
    sentences += map(_scale_sentence, scales[:MOST_SCALES])
    if len(scales) > MOST_SCALES:
        sentences.append(f"summary.json lists all {len(scales)} scales.")
    return sentences


def _scale_sentence(scale: Mapping[str, Any]) -> str:
    shocks, errors = scale["shocks"], scale["errors"]
    covered = []
    if shocks:
        covered.append("every shock" if shocks is True else ", ".join(shocks))
    if errors:
        covered.append(
            "every measurement error" if errors is True else f"the error in {', '.join(errors)}"
        )
    if scale["sd"] is not None:
        change = f"is {scale['sd']:g}"
    elif scale["factor"] is not None:
        change = f"is multiplied by {scale['factor']:g}"
    elif scale["common"]:
        change = f"is multiplied by the parameter {scale['name']}"
    else:
        change = f"is multiplied by the parameters {scale['name']}_*"
    periods = f"rows {scale['periods']} of the data" if scale["in_rows"] else scale["periods"]
    decay = f" The last factor then returns to 1 at the rate {scale['name']}_decay."
    return (
        f"In {periods}, the standard deviation of {' and of '.join(covered)} {change}."
        + decay * scale["decay"]
    )
