"""Where the first release kept `load_model`. Its examples import it from here."""

from hcest.loading import load_model

__all__ = ["load_model"]
