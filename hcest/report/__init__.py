"""What a reader sees: figures, tables, the text in a terminal, and the HTML page.

Everything here is made from the tables of a `Fit`; nothing samples or filters. The package may
import `runs` and the layers below it, and knows nothing of studies, papers or the command line.

`hcest.report` is also the name of the public function in `write.py`. Python binds that name to this
package once any of its modules is imported, so the package stands in for the function.
"""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any


class _CallablePackage(ModuleType):
    @property
    def __wrapped__(self) -> Callable[..., Any]:
        """`inspect` follows this name to the function's signature."""
        from hcest.report.write import report

        return report

    @property
    def __doc__(self) -> str | None:  # type: ignore[override]
        return self.__wrapped__.__doc__

    def __call__(self, *fits: Any, **options: Any) -> Any:
        return self.__wrapped__(*fits, **options)


sys.modules[__name__].__class__ = _CallablePackage
