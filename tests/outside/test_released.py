"""What the released Python package had, which every later one must keep. `tests/fixtures/README.md` has the files."""

import inspect
import json
import pickle

import ansps
import ansps.river
import ansps_ray
import numpy as np
import pandas as pd
import pytest
from support import ROOT

RELEASED = ROOT / "tests/fixtures/v2"

pytestmark = pytest.mark.filterwarnings("ignore::ansps.DataWarning")


def parameters(function):
    """A parameter that may be given by position has its place. A build may add others, if they have defaults."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield "any keyword"
        elif parameter.name != "self":
            position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
            default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
            yield f"{parameter.name}{position}{default}"


def interfaces():
    """Each public name, method and parameter, as a line."""
    things = {f"ansps.{name}": getattr(ansps, name) for name in ansps.__all__}
    things |= {f"ansps.river.{name}": getattr(ansps.river, name) for name in ["Classifier", "Regressor"]}
    things["ansps_ray.main"] = ansps_ray.main
    facts = set()
    for path, thing in list(things.items()):
        if inspect.isclass(thing):
            ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("ansps")]
            others = {base for kind in ours for base in kind.__bases__} - {*ours, object}
            facts |= {f"{path} is a {base.__name__}" for base in others}
            names = {name for kind in ours for name in [*vars(kind), *inspect.get_annotations(kind)]}
            # scikit-learn adds the methods that end in `_request`.
            public = {name for name in names if not name.startswith("_") and not name.endswith("_request")}
            public |= names & {"__init__", "__getitem__", "_repr_svg_"}
            things |= {f"{path}.{name}": getattr(thing, name, None) for name in public}
    for path, thing in things.items():
        facts.add(path)
        if inspect.isfunction(thing) and path != "ansps.Replay.__init__" and path != "ansps.Model.__init__":
            facts |= {f"{path}({parameter})" for parameter in parameters(thing)}
    return facts


def test_the_package_keeps_its_names_methods_and_parameters():
    built = interfaces()
    (ROOT / "target/tmp/interfaces").mkdir(parents=True, exist_ok=True)
    (ROOT / "target/tmp/interfaces/python.txt").write_text("".join(f"{fact}\n" for fact in sorted(built)))
    pinned = set((RELEASED / "interfaces/python.txt").read_text().splitlines())
    assert pinned and pinned - built == set()
    required = {fact for fact in built - pinned if fact.endswith(")") and " = " not in fact and "any key" not in fact}
    assert {fact for fact in required if fact.split("(")[0] in pinned} == set()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["classifier", "forecaster"])
def test_a_released_pickle_predicts_as_it_did(name):
    estimator = pickle.loads((RELEASED / f"python/{name}.pickle").read_bytes())
    pinned = json.loads((RELEASED / f"python/{name}.json").read_text())
    rows = pd.DataFrame(pinned["rows"])
    assert estimator.coef_names_ == pinned["coef_names"] and repr(estimator) == pinned["repr"]
    assert "predict" in pinned["answers"]
    for method, expected in pinned["answers"].items():
        found = getattr(estimator, method)(rows)
        if found.dtype.kind == "f":
            np.testing.assert_allclose(found, expected, rtol=1e-9, err_msg=method)
        else:
            assert found.tolist() == expected
