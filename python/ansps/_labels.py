"""scikit-learn's `y`, and the classes that a model makes of it."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import assert_all_finite, column_or_1d

from . import _core
from ._warnings import warn

_YES = {"1", "true", "yes"}


def labels_of(y: Any) -> NDArray[Any]:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None")
    labels = column_or_1d(y, warn=True)
    if labels.dtype == object:
        pandas_null = getattr(sys.modules.get("pandas"), "NA", None)
        has_null = any(label is None or label is pandas_null or label != label for label in labels)
    else:
        has_null = labels.dtype.kind in "mM" and bool(np.isnat(labels).any())
    if has_null:
        raise ValueError("y has a None or a NaN; leave out the rows that have no label")
    assert_all_finite(labels, input_name="y")
    return labels


def in_type_of(labels: NDArray[Any], classes: NDArray[Any]) -> NDArray[Any]:
    """Later labels as the earlier ones were given. True and 1 are one label."""
    if (classes.dtype.kind in "biuf") != (labels.dtype.kind in "biuf") or (
        classes.dtype == bool and not np.isin(labels, [0, 1]).all()
    ):
        raise ValueError(
            f"y has labels such as {np.unique(labels).tolist()[:3]}, and the earlier ones were {classes.tolist()}"
        )
    return labels.astype(classes.dtype) if bool in (classes.dtype, labels.dtype) else labels


def spelled(classes: NDArray[Any]) -> list[str]:
    """As the model spells them. It reads "1" and "1.0" as one label, so it cannot keep those apart."""
    texts = [_core.Model.spell(str(label)) for label in classes.tolist()]
    if len(set(texts)) < len(texts) or "" in texts:
        raise ValueError(
            f"the classes {classes.tolist()} are not all different once spaces and number formats are ignored"
        )
    return texts


def _place_among(text: str, own: list[str]) -> int | None:
    """The model takes "Yes", "yes" and "true" for one class, and may spell it in any of these ways."""
    lowered = [name.lower() for name in own]
    answers = [name in _YES for name in lowered] if len(own) == 2 else []
    ways: list[tuple[Any, list[Any]]] = [(text, own), (text.lower(), lowered), (text.lower() in _YES, answers)]
    return next((names.index(name) for name, names in ways if name in names), None)


def match_classes(known: NDArray[Any], own: list[str], preferred: NDArray[Any]) -> tuple[NDArray[Any], list[int]]:
    """One of the `known` labels for each of the model's `own` classes, and the place of each among those.

    Where several are one class, it is the one that `preferred` has most often.
    """
    places = [_place_among(text, own) for text in spelled(known)]
    kept = []
    for place in set(places) - {None}:
        same = [at for at, other in enumerate(places) if other == place]
        if len(same) > 1:
            same.sort(key=lambda at: -np.count_nonzero(preferred == known[at]))
            warn([f"the labels {known[same].tolist()} are taken for one class, the first of them"])
        kept.append(same[0])
    kept.sort()
    return known[kept], [places[at] or 0 for at in kept]
