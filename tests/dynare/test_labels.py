import pytest

MODEL = r"""
var y $y^n$ (long_name='output') c; varexo e $\epsilon$ (long_name='technology') u $u$ w;
parameters rho ${\rho}$ (long_name='persistence'); rho = 0.5;
model(linear); y = rho*y(-1) + e + u; c = y + w; end;
shocks; var e = 1; var u = 1; corr u, e = 0.5; var y = 1; end; varobs y;
"""
GROUPS = """shock_groups(name=first); supply = e, u; end;
shock_groups(name=second); 'all demand' = u w; real = e; end;
"""


def test_long_names_and_tex_names(read):
    model, _ = read(MODEL)
    assert model.labels == {
        "y": "output",
        "e": "technology",
        "rho": "persistence",
        "stderr_e": "Standard deviation of the technology shock",
        "stderr_y": "Standard deviation of the measurement error in output",
        "corr_e_u": "Correlation of technology and u",
    }
    assert model.tex_names == {
        "y": "y^n",
        "e": r"\epsilon",
        "u": "u",
        "rho": r"{\rho}",
        "stderr_e": r"\sigma_{\epsilon}",
        "stderr_u": r"\sigma_{u}",
        "stderr_y": r"\sigma^{\mathrm{ME}}_{y^n}",
        "corr_e_u": r"\mathrm{corr}(\epsilon, u)",
    }


def test_listed_variables(read):
    assert read(MODEL + "stoch_simul;")[0].reported == ()
    model, said = read(MODEL + "stoch_simul(irf=4) c, z; estimation y c;")
    assert model.reported == ("c", "y")
    assert "'z' is not a variable" in said


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", {"supply": ("e", "u")}),
        ("shock_groups; rest = w; end;", {"rest": ("w",)}),
        (
            "shock_decomposition(use_shock_groups=second) y;",
            {"all demand": ("u", "w"), "real": ("e",)},
        ),
    ],
)
def test_the_chosen_groups(read, lines, expected):
    assert read(MODEL + GROUPS + lines)[0].shock_groups == expected


def test_a_shock_is_in_one_group_only(read):
    model, said = read(MODEL + "shock_groups; a = e u; b = u w x; end;")
    assert model.shock_groups == {"a": ("e", "u"), "b": ("w",)}
    assert "'u' is in a group already" in said
    assert "'x' is not a shock" in said
