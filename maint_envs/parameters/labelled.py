"""A matrix with labels, and how those are compared."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Labelled(NamedTuple):
    """A matrix with the labels of its rows and of its columns. Each list is empty where there are none."""

    values: np.ndarray
    rows: list[str]
    columns: list[str]


def label_keys(labels: Sequence[object]) -> list[str]:
    """Labels in a form that can be compared: "To: Worn" as "worn", and 2.0 as "2"."""
    keys = []
    for label in labels:
        words = " ".join(str(label).casefold().split())
        keys.append(re.sub(r"^(from|to)\b:? *|\.0$", "", words))
    return keys


def is_header(numbers: Sequence[float]) -> bool:
    """Whether they number grades, and so are no row of probabilities or percentages."""
    are_distinct = len(set(numbers)) == len(numbers) > 1
    are_whole = all(number % 1 == 0 for number in numbers)
    return are_distinct and are_whole and sum(numbers) not in (1, 100)


def in_order_of(table: Labelled, scales: Sequence[Sequence[object]]) -> np.ndarray:
    """The values, with each side whose labels all belong to one of the scales put in the order of that scale."""
    values = table.values
    for axis, labels in enumerate([label_keys(table.rows), label_keys(table.columns)]):
        for scale in map(label_keys, scales):
            if labels and set(labels) <= set(scale):
                order = np.argsort([scale.index(label) for label in labels], kind="stable")
                values = values.take(order, axis)
                break
    return values
