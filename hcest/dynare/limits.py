"""What a .mod file may ask for. Each limit is far above any published model's needs."""

from hcest.errors import InputError

EXPANDED_CHARACTERS = 2_000_000
MACRO_STEPS = 1_000_000
MACRO_ELEMENTS = 100_000
NESTING = 40
VARIABLES = 2_000
LEAD_OR_LAG = 200
OPERATIONS = 500_000
# Past these, a value of MATLAB's is unknown, which need not end the reading.
MATLAB_STEPS = 200_000
MATLAB_ELEMENTS = 20_000
MATLAB_UNKNOWNS = 60


class Exhausted(InputError):
    """A budget is used up."""


class Budget:
    """A count of work that ends the reading once it is used up."""

    def __init__(self, limit: int, what: str) -> None:
        self._left = limit
        self._message = f"the file needs more than {limit:,} {what}, which is the limit."

    def spend(self, amount: int = 1) -> None:
        self._left -= amount
        if self._left < 0:
            raise Exhausted(self._message)
