import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import hcest
from hcest.errors import HcestWarning, InputError
from hcest.models.parameters import checked_parameters
from hcest.posterior.sample import read_sample
from hcest.solver.steady_state import complete_parameters

HEAD = "var x; varexo e; parameters a b;\n"
MODEL = "model; x = a*x(-1) + b*e; end;\n"
AR = HEAD + "a = 0.5; b = 1;\n" + MODEL + "shocks; var e = 1; end; varobs x;\n"


def values(model):
    return checked_parameters(model)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("a = -2^-2*3;", -0.75),
        ("a = 1d-1 + .2E0 + 3. - EXP(0)*pi;", 3.3 - math.pi),
        ("a = (1 < 2) + normcdf(1, 1, 3);", 1.5),
        ("a = 1; /* a = 2;\n*/ % a = 3;\n// a = 4;", 1),
        ("z = 3, w = z.^2 % no semicolon\na = w;", 9),
        ("z = 1 + ...\n 2;\na = z;", 3),
        ("z = [1 -2 - 3 +(4)]';\na = z(2)*z(3);", -20),
        ("z.rate = 2;\na = z.rate;", 2),
        ("a = 1;\nM_.params(1) = M_.params(1) + get_param_by_name('a');", 2),
        ("a = 1;\nif a > 2\na = 2;\nelseif a > 0\na = 3;\nelse\na = 4;\nend", 3),
        ("a = 1;\nverbatim;\na = 2;\nend;", 1),
        ("a = 1;\neval(['disp(' name ')']);\nmode(z)", 1),
        ("f = @(x) x^2 - 2;\nr = fzero(f, [1 2]);\na = r;", math.sqrt(2)),
        ("a = 1;\nfor i = 1:3\nplot(x(i:end)');\nend\ncheck = 3; data = 2;", 1),
    ],
)
def test_calibration(read, lines, expected):
    model, _ = read(f"{HEAD}b = 1;\n{lines}\n{MODEL}")
    assert values(model)["a"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("", "gives a no value"),
        ("bb = 1;\na = bbb;", "line 4, column 5: Unknown name 'bbb'. Did you mean 'bb'"),
        ("a = log(-1);", "line 3 makes it nan"),
        ("z = fzero(@(x) x^2 + 1, 1);\na = z;", "line 4 makes it nan"),
        ("z = [1 2; 3];\na = z(2);", "line 3 is MATLAB that hcest cannot follow"),
        ("z = 1;\nz = median(z);\na = z;", "needs MATLAB's median"),
        ("z = 1;\nwhile z < 3\nz = z + 1;\nend\na = z;", "line 4 opens a MATLAB loop"),
        ("load saved\na = z;", "Line 3 loads 'saved', which is not there"),
    ],
)
def test_a_value_that_is_not_known_is_never_guessed(read, lines, reason):
    model, _ = read(f"{HEAD}b = 1;\n{lines}\n{MODEL}")
    with pytest.raises(InputError, match=re.escape(reason)):
        values(model)
    assert checked_parameters(model, {"a": 0.3})["a"] == 0.3


def test_saved_numbers_and_scripts(read, tmp_path):
    (tmp_path / "rules").mkdir()
    savemat(tmp_path / "rules/rule.mat", {"a": 0.25, "b": 9.0, "model": 1.0})
    (tmp_path / "settings.m").write_text("%{\nset_param_value('a', 7)\n%}\nscale = twice(2);")
    (tmp_path / "twice.m").write_text("function y = twice(x)\ny = 2*x;\nend")
    lines = """here = pwd;\ncd('rules');\nload rule.mat;\nfor i=1:1\nname = M_.param_names(i,:);
        eval(['M_.params(i) = ' name ';'])\nend\ncd(here);\nsettings\nb = scale;\n"""
    assert values(read(HEAD + lines + MODEL)[0]) == {"a": 0.25, "b": 4, "stderr_e": 0}


def test_nothing_is_executed(read, tmp_path):
    target = tmp_path / "made"
    lines = f"system('touch {target}');\n!touch {target}\nz = __import__('os').mkdir('{target}');\n"
    _, said = read(AR + lines + "steady; check;")
    assert not target.exists()
    assert "skipped MATLAB (lines 5-7), steady (line 8), check (line 8)" in said


def test_the_last_run_that_can_be_followed_is_used(read):
    runs = AR + "stoch_simul;\na = 0.6; shocks; var e = 4; end;\nstoch_simul(order=2);\na = 0.7;\n"
    for more in ("", "for z = [1 2]\nset_param_value('a', z);\nstoch_simul;\nend\n"):
        model, said = read(runs + more)
        assert values(model) == {"a": 0.6, "b": 1, "stderr_e": 2}
        assert "line 7, and not those of line 5" in said
        assert "solves to first order" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "model;\nx = aa*x(-1);\nend;",
            "line 3, column 5: Unknown name 'aa'. Did you mean 'a'",
        ),
        (HEAD + "model;\nx = lg(e);\nend;", "line 3, column 5: .* Did you mean 'log'"),
        (HEAD + "a = 1\nb = 2;", "line 3, column 1: 'b' is unexpected.*semicolon"),
        (HEAD + "model;\nx = (a*e;\nend;", "line 3, column 5: this '\\(' is not closed"),
        (HEAD + "model;\nx = a(x + e);\nend;", "whole number. Is a \\* missing"),
        (HEAD + "model;\nx = e\nend;", "line 4, column 1: a semicolon is missing"),
        (HEAD + "model;\nx = e;", "line 2: this block has no `end;`"),
        (HEAD + "model;\nx = e\N{MINUS SIGN}1;\nend;", "line 3, column 6: .*ASCII"),
        (HEAD + "model;\nx = e; x = 1;\nend;", "2 equations for 1 variables"),
        ("var y;\n" + AR, "line 1, column 5: the variable 'y' is in no equation"),
        ("var x\nvarexo e;", "line 2, column 1: 'varexo' cannot be a name"),
        (AR + "estimated_param;", "line 5, column 1: .*Did you mean 'estimated_params'"),
        (AR + "estimation(first_ob=3);", "Did you mean 'first_obs'"),
        (AR + "shocks; var ee = 1; end;", "column 13: .*Did you mean 'e'"),
        (AR + "shocks; var e = -1; end;", "the variance of e is -1"),
        ("varexo u;" + AR + "shocks; var u = 1; corr e, u = 2; end;", "not positive semidefinite"),
        (AR + "steady_state_model; x = z; end;", "line 5, column 25: Unknown name 'z'"),
        (AR + "ramsey_model;", "line 5: ramsey_model is not supported"),
        (AR + "stoch_simul(partial_information);", "line 5: partial_information"),
        (AR + "M_.Sigma_e(1,1) = 2;", "line 5 changes M_.Sigma_e"),
        (AR + "a.prior(shape=beta, mean=0.5);", "line 5: state priors in an estimated_params"),
        (AR + "check\na = 0.9;", "line 5: a semicolon is missing after check"),
        (AR + "/* open", "line 5: this comment has no closing"),
        (HEAD + "model; x = e(-201); end;", "at most 200"),
        (HEAD + f"a = {'(' * 300}1{')' * 300};", "nested more than 200"),
        ("just some text", "no model block"),
    ],
    ids=lambda value: value[-25:],
)
def test_refusals_name_the_place(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    assert "test.mod" in str(refusal.value)


@pytest.mark.parametrize(
    "command",
    [
        "estimation(dsge_var=0.5);",
        "estimation(order=2);",
        "estimation(lik_init=5);",
        "estimation(nobs=[20:10]);",
        "options_.endogenous_prior = 1;",
        "irf_calibration; x, e, +; end;",
        "estimation(conditional_likelihood);",
        "estim_params_.param_vals(1, 6) = 0.3;",
    ],
)
def test_what_changes_only_the_estimation_is_refused_there(read, command):
    model, said = read(AR + command)
    assert "can be solved, but not estimated" in said
    with pytest.raises(InputError, match=r"line 5: .* not supported"):
        read_sample(model, model.observables["varobs"], pd.DataFrame({"x": np.ones(30)}))


@pytest.mark.parametrize(
    "options",
    [
        "optim=('MaxIter', 200, 'TypicalX', [1, 1])",
        "irf_shocks=(e), graph_format=(eps, pdf)",
        "filter_step_ahead=[1:4 8], posterior_sampler_options=('mode_files', 'a, b')",
    ],
)
def test_options_in_brackets(read, options):
    model, _ = read(f"{AR}estimation(first_obs=2, {options}, presample=3) x;")
    observables = model.observables["varobs"]
    assert (observables.rows, observables.presample) == ((2, None), 3)


def test_what_follows_the_last_estimation_does_not_reach_it(read):
    later = """options_.presample = 9;\nstoch_simul(loglinear);\nirf_calibration; x, e, +; end;
        estimated_params_bounds; a, 0.4, 0.6; end;"""
    runs = "estimated_params; a, , 0, 1; end; estimation(order=2); estimation(presample=1);"
    model, said = read(AR + runs + later)
    observables = model.observables["varobs"]
    assert (observables.presample, observables.start_in_logs) == (1, False)
    assert model.bounds == {"a": (0, 1)}
    assert "not estimated" not in said
    assert "line 6: Dynare would solve at the estimates here" in said


def test_after_steady_names_have_their_steady_state_values(read):
    text = HEAD + "a = 0.5; b = 0;\nmodel; x = a*x(-1) + b + e; end;\n"
    formulas = "steady_state_model; x = 4; b = (1 - a)*x; end;\n"
    shocks = "shocks; var e; stderr x + b/10; end;"
    assert values(read(text + formulas + shocks)[0])["stderr_e"] == 0
    assert values(read(f"{text}{formulas}steady; {shocks}")[0])["stderr_e"] == 4.2
    assert values(read(f"{text}{formulas}steady; b = 5; {shocks}")[0])["stderr_e"] == 4.5
    with pytest.raises(InputError, match=r"the steady state that .*line 4 searches for"):
        values(read(f"{text}steady; {shocks}")[0])


def test_a_homotopy_ends_at_its_last_values(read):
    assert values(read(AR + "homotopy_setup; a, 0.1, 0.7; b, 3; end; steady;")[0]) == {
        "a": 0.7,
        "b": 3,
        "stderr_e": 1,
    }


def test_declarations_in_the_model(read):
    model, _ = read(
        "model; [endogenous='x', name='a|e'] x = a|p*x(-1) + e|x; y|e = x; end;\na = 0.5;"
    )
    assert (model.variables, model.shocks, values(model)["a"]) == (("x", "y"), ("e",), 0.5)


def test_a_variable_in_logs(read):
    model, _ = read("var(log) x; var y; varexo e; model; x = 2 + e; y = LOG_x; end;")
    residuals = model.equations({}, {"x": 2.0, "y": 1.0}, {}, {"e": 0.0}, {})
    assert list(residuals.values()) == pytest.approx([0, 1 - math.log(2)])


def test_a_parameter_of_the_shocks_block(read):
    text = f"{HEAD}a = 0.5; b = 2;\nmodel; x = a*x(-1) + e; end; shocks; var e = b^2; end;\n"
    with pytest.warns(HcestWarning, match="stderr_e is assigned from b once"):
        checked_parameters(read(text)[0], {"b": 3})
    _, said = read(text + "varobs x; estimated_params; b, gamma_pdf, 2, 1; end;")
    assert "line 4: b is used only in a shocks block" in said
    assert "Estimate `stderr e`" in said


def test_text_defined_without_quotes(read):
    with pytest.raises(InputError, match=r"-D COUNTRY=US: .*double quotes"):
        read(AR, COUNTRY="US")


def test_names_as_they_pass_on_windows(read, tmp_path):
    (tmp_path / "Equations.MOD").write_text(AR)
    assert read('@#include "equations.mod";\nsteady_(M_, options_, oo_);')[0].shocks == ("e",)


def test_an_expression_that_doubles_meets_the_limit(read, monkeypatch):
    monkeypatch.setattr("hcest.dynare.limits.OPERATIONS", 5000)
    with pytest.raises(InputError, match=r"line 2: .*5,000 operations"):
        read(HEAD + f"model; x = {'diff(' * 60}e*x{')' * 60}; end;")


def test_a_range_of_a_workbook(read, tmp_path):
    rows = [["title", None], ["x", "x"], [9, 1.5], [9, 2.5], [9, 3.5], [9, 4.5]]
    pd.DataFrame(rows).to_excel(tmp_path / "d.xlsx", sheet_name="s", header=False, index=False)
    model, _ = read(AR + "estimation(datafile=d, xls_sheet=s, xls_range=B2:B5, first_obs=2);")
    observed = read_sample(model, model.observables["varobs"]).observed
    assert list(observed["x"]) == [2.5, 3.5]


def prior(read, line):
    model, said = read(f"{AR}estimated_params;\n{line};\nend;")
    return next(iter(model.priors.values())), said


def test_impossible_priors(read):
    with pytest.raises(InputError, match=r"line 6: the prior of a is impossible.* below 0\.3"):
        prior(read, "a, beta_pdf, 0.9, 0.35")
    with pytest.raises(InputError, match="must be positive"):
        prior(read, "a, gamma_pdf, -1, 1")
    accepted, said = prior(read, "a, beta_pdf, 0.9, 0.2")
    assert accepted.shapes == pytest.approx((1.125, 0.125))
    assert re.search(r"line 6, a: .*infinite density at 1.*0\.09045", said)


@pytest.mark.parametrize(
    ("line", "point", "log_density"),
    [
        ("stderr e, inv_gamma_pdf, 0.01, 0.005", 0.01, 4.540470),
        ("stderr e, inv_gamma2_pdf, 0.01, 0.005", 0.01, 4.474306),
        ("a, 0.95, 0, 1, normal_pdf, 0.95, 0.05", 0.95, 2.249548),
    ],
)
def test_prior_densities(read, line, point, log_density):
    found, said = prior(read, line)
    assert float(found.log_density(point)) == pytest.approx(log_density, abs=1e-6)
    assert ("higher than Dynare's by 0.172754" in said) == ("normal" in line)


def test_maximum_likelihood_lines(read):
    lines = "estimated_params; a, , -1, 1; b; stderr e, 0.3; end;"
    model, _ = read(AR + lines)
    assert model.bounds == {"a": (-1, 1), "b": (-math.inf, math.inf), "stderr_e": (0, math.inf)}
    assert model.initial == {"a": 0.5, "b": 1, "stderr_e": 0.3}
    with pytest.raises(InputError, match="hcest mode"):
        hcest.build_posterior(model, pd.DataFrame({"x": np.arange(9.0)}))


def test_a_parameter_assigned_from_another(read):
    text = "var x; varexo e; parameters beta r; r = 0.01; beta = 1/(1 + r);\n"
    text += "model; x = beta*x(-1) + e; end;\n"
    estimated = "estimated_params; r, gamma_pdf, 0.01, 0.005; end;"
    model, said = read(text + estimated)
    assert "beta is assigned from r once, as in Dynare" in said
    assert complete_parameters(model, {"r": 0.02})["beta"] == pytest.approx(0.990099)
    with pytest.warns(HcestWarning, match="beta is assigned from r once"):
        checked_parameters(read(text)[0], {"r": 0.02})
    model, said = read(f"{text}steady_state_model; beta = 1/(1 + r); end;{estimated}")
    assert not said
    assert complete_parameters(model, {"r": 0.02})["beta"] == pytest.approx(0.980392)


def test_a_static_equation_pins_a_level_and_auxiliaries_stay_hidden(read):
    model, _ = read(
        """var p (long_name='Price') z; varexo e u;
        model; [dynamic] p = p(-1) + e(-2); [static] p = 3; z = log(p) + u; end;
        initval; p = 1; end;
        Sigma_e = [4; (2) 1];"""
    )
    solved = hcest.solve(model)
    assert dict(solved.steady_state) == pytest.approx({"p": 3, "z": math.log(3)})
    expected = [[[0, 0, 2], [1, 0, 2 / 3]], [[0, 0, 0], [0, 0, 0]]]
    np.testing.assert_allclose(solved.irf(3), expected, atol=1e-12)
    assert model.labels == {"p": "Price"}


def test_a_wrong_steady_state_names_its_equation(read):
    model, _ = read(
        HEAD + "model;\n[name='law'] x = 0.5*x(-1) + e;\nend;\nsteady_state_model; x = 1; end;"
    )
    with pytest.raises(InputError, match=r"'law, number 1, line 3' \(residual 0\.5\)"):
        hcest.solve(model)
