"""A model as bytes, for workers that see none of its files.

What travels is the model as it was read, so whatever its file included or imported from its own
folder comes along.
"""

import io
import pickle
import sys
from functools import lru_cache
from pathlib import Path
from types import ModuleType

from hcest.dynare.expressions import Node, walk
from hcest.errors import InputError
from hcest.models.model import Model


def pack_model(model: Model, source: str | Path) -> bytes:
    """`source` is the name or file that the model was loaded from."""
    import cloudpickle

    own = _own_modules(Path(source)) if Path(source).suffix.lower() == ".py" else []
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((_expressions(model), model)))
    except (pickle.PicklingError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"The model in {source} cannot be sent to workers ({error}). Keep open files and the "
            "like out of its functions, or use --workers 0."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def unpack_model(shipped: Model | bytes) -> Model:
    """A job that stays in this process holds the model itself."""
    return _unpacked(shipped) if isinstance(shipped, bytes) else shipped


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Model:
    """The same object for the same bytes, since compiled code is found by the model's identity."""
    model: Model = pickle.loads(packed)[1]
    return model


def _expressions(model: Model) -> list[Node]:
    """Those of a .mod file, parts first. Pickled in that order, a long sum needs no recursion."""
    import cloudpickle

    found: list[Node] = []

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            if not isinstance(value, Node):
                return None
            found.append(value)
            return 0

    Finder(io.BytesIO()).dump(model)
    return list(walk(found))


def _own_modules(path: Path) -> list[ModuleType]:
    """The file's module, and those that are importable from its folder."""
    folder, found = path.resolve().parent, []
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        top = name.partition(".")[0]
        if not isinstance(file, str) or top == "hcest" or name != module.__name__:
            continue
        beside = Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)
        if beside or name == f"hcest_model_{path.stem}":
            found.append(module)
    return found
