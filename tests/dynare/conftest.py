import warnings

import pytest

from hcest.dynare import read_mod


@pytest.fixture
def read(tmp_path):
    """Text -> (model, its warnings as one string)."""

    def read(text, **defines):
        path = tmp_path / "test.mod"
        path.write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = read_mod(path, defines)
        return model, "\n".join(str(warning.message) for warning in caught)

    return read
