"""Use every public member of an object, and of the objects that it gives."""

import inspect
import traceback
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.base.model import Results

import sfvar

PACKAGE = Path(sfvar.__file__).parent
REFUSALS = (ValueError, TypeError, AttributeError, NotImplementedError)
# Private members, constructors, and methods that edit the object.
LEFT_OUT = ("_", "from_", "add_", "remove_data")


def says_why(error):
    """Whether sfvar raised this on purpose, with a sentence."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(last.filename).is_relative_to(PACKAGE) and last.line.startswith("raise")
    return ours and isinstance(error, REFUSALS) and len(str(error).split()) >= 3


def arguments_for(method, known):
    """Fill in the required arguments, and the optional ones that are in `known`."""
    found = {}
    for name, parameter in inspect.signature(method).parameters.items():
        optional = parameter.default is not parameter.empty
        if (key := f"{method.__name__}.{name}") in known:
            found[name] = known[key]
        elif name in known:
            found[name] = known[name]
        elif not optional and "VAR" not in parameter.kind.name:
            raise LookupError(f"the sweep needs a value for {key}")
    return found


def broken_members(thing, known, seen):
    """List the members that neither work nor say why not; skip those in `seen`."""
    broken, kind = [], type(thing).__name__
    if "model" in known and isinstance(thing, Results):  # a method may give others
        known = known | {"model": thing.model, "params": thing.params}
        known |= {"r_matrix": np.eye(len(thing.params))[-1:]}
    for name in dir(thing):
        if name.startswith(LEFT_OUT) or (kind, name) in seen:
            continue
        seen.add((kind, name))
        try:
            value = getattr(thing, name)
            if inspect.isroutine(value):
                # Some members draw without a seed, and may then rightly warn.
                with warnings.catch_warnings(
                    action="ignore", category=sfvar.BootstrapWarning
                ):
                    value = value(**arguments_for(value, known))
            repr(value), str(value)
        except Exception as error:
            if not says_why(error):
                broken.append(f"{kind}.{name}: {error!r}")
            continue
        finally:
            plt.close("all")
        for item in value.values() if isinstance(value, dict) else [value]:
            if type(item).__module__.startswith("sfvar") and not hasattr(item, "iloc"):
                broken += broken_members(item, known, seen)
    return broken
