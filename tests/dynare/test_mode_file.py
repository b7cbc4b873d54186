import numpy as np
import pytest
from scipy.io import savemat

from hcest.errors import InputError
from hcest.loading import mode_file_values

MODEL = """var y; varexo e u; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e + u; end; varobs y; shocks; var e = 1; end;
estimated_params; rho, 0.4; corr u, e, 0; stderr y, 1; stderr u, 1; end;
estimation(mode_file=test_mode);
"""
# Dynare's order, and its names.
MODE = {"stderr_u": 0.1, "stderr_y": 0.2, "corr_e_u": 0.3, "rho": 0.7}
NAMES = ["u", "y", "corr u, e", "rho"]


def save(path, values, names=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    named = {} if names is None else {"parameter_names": names}
    savemat(path, {"xparam1": np.array(list(values))[:, None], **named})


@pytest.mark.parametrize(
    ("folder", "names", "step"),
    [
        ("", None, 1),
        ("test/Output", np.array(NAMES, object), 1),
        ("", np.array(NAMES[::-1]), -1),
        ("", np.array(["stderr u", "SE_EOBS_y", "corr e, u", "rho"], object), 1),
    ],
)
def test_the_saved_mode(read, tmp_path, folder, names, step):
    initial = read(MODEL)[0].initial
    save(tmp_path / folder / "test_mode.mat", list(MODE.values())[::step], names)
    model, said = read(MODEL)
    assert (model.saved_mode, model.initial, said) == (MODE, initial, "")
    assert mode_file_values(model, {"rho": 0.1}) == MODE | {"rho": 0.1}


@pytest.mark.parametrize(
    ("write", "reason"),
    [
        (lambda path: None, "there is no file 'test_mode.mat'"),
        (lambda path: path.write_bytes(b"damaged" * 40), "cannot read"),
        (lambda path: savemat(path, {"x": 1.0}), "no vector xparam1"),
        (lambda path: save(path, [1.0, 2.0]), "2 values for 4 parameters"),
        (lambda path: save(path, [np.nan] * 4), "not finite"),
        (lambda path: save(path, [1.0], ["beta"]), "none of the estimated"),
    ],
)
def test_a_file_that_cannot_be_used_is_a_warning(read, tmp_path, write, reason):
    write(tmp_path / "test_mode.mat")
    model, said = read(MODEL)
    assert reason in said
    with pytest.raises(InputError, match="has no saved mode"):
        mode_file_values(model, {})


def test_the_mode_of_another_version_of_the_model(read, tmp_path):
    save(tmp_path / "test_mode.mat", [0.1, 0.2, 0.3, 9], [*NAMES[:3], "beta"])
    model, said = read(MODEL)
    assert "no value for rho" in said
    assert "also holds beta" in said
    with pytest.raises(InputError, match="no value for rho"):
        mode_file_values(model, {})
    assert mode_file_values(model, {"rho": 0.7}) == MODE
