"""Pickling a model for workers that cannot see its files.

The model is pickled as it was read, together with whatever its file included or imported from its
own folder.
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
    """Pickles a model. `source` is the name or the file that it was loaded from."""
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


def unpack_model(portable: Model | bytes) -> Model:
    """Undoes `pack_model`. A job that stays in this process holds the model itself, unpickled."""
    return _unpacked(portable) if isinstance(portable, bytes) else portable


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Model:
    """Equal bytes give the same object, since compiled code is found by the model's identity."""
    model: Model = pickle.loads(packed)[1]
    return model


def _expressions(model: Model) -> list[Node]:
    """Lists the expressions of a .mod file so that each comes after its parts.

    Pickling them in this order keeps a long sum from exceeding Python's limit on recursion.
    """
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
    """Lists the model file's own module, and the loaded modules that come from its folder."""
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
