"""What other commands and lines of MATLAB leave behind for the solution and the estimation."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from hcest.dynare import keywords, read_mod
from hcest.errors import InputError
from hcest.posterior.sample import read_sample

HERE = Path(__file__).parent
DYNARE = json.loads((HERE / "dynare.json").read_text())
MODEL = """var y; varexo e; parameters a b; a = 0.5; b = 1;
model(linear); y = a*y(-1) + b*e; end; shocks; var e = 4; end; varobs y;
"""


@pytest.mark.filterwarnings("ignore::hcest.errors.HcestWarning")
@pytest.mark.parametrize("case", range(1, 9))
def test_the_sample_is_the_one_that_dynare_uses(case):
    model = read_mod(HERE / "files/carried.mod", {"CASE": str(case)})
    observables = model.observables["varobs"]
    y = read_sample(model, observables).observed["y"].to_numpy()

    def log_density(count):
        seen = np.flatnonzero(~np.isnan(y[:count]))
        covariance = 0.6 ** abs(seen[:, None] - seen) / (1 - 0.6**2)
        mean = np.full(len(seen), model.parameters["mu"] / (1 - 0.6))
        return multivariate_normal(mean, covariance).logpdf(y[seen]) if count else 0.0

    theirs = DYNARE[f"carried.mod:CASE={case}"]["estimation"]["points"][0]["log_likelihood"]
    assert observables.start == "stationary"
    assert log_density(len(y)) - log_density(observables.presample) == pytest.approx(
        theirs, abs=1e-9
    )


@pytest.mark.parametrize(
    ("lines", "rows", "presample", "start"),
    [
        ("calib_smoother(first_obs=3, diffuse_filter);", (3, None), 0, "diffuse"),
        ("calib_smoother(first_obs=3);\noptions_.first_obs = NaN;", (1, None), 0, "stationary"),
        ("realtime_shock_decomposition(nobs=9, presample=4);", (1, 9), 0, "stationary"),
        ("bvar_forecast(presample=4) 2;", (1, None), 4, "stationary"),
        ("sensitivity(first_obs=3, lik_init=2);", (1, None), 0, "stationary"),
        ("estimation(kalman_algo=3);\noptions_.kalman_algo = 1;", (1, None), 0, "diffuse"),
        ("if a > 1\ncalib_smoother(first_obs=3);\nend", (1, None), 0, "stationary"),
        ("z = choose(2);", (2, None), 0, "stationary"),
        ("z = local(options_);", (1, None), 0, "stationary"),
        ("options_.kalman_algo = 5;", (1, None), 0, "stationary"),
    ],
)
def test_what_reaches_the_estimation(read, tmp_path, lines, rows, presample, start):
    (tmp_path / "choose.m").write_text(
        "function n = choose(n)\nglobal options_\noptions_.first_obs = n;"
    )
    (tmp_path / "local.m").write_text(
        "function n = local(options_)\noptions_.first_obs = 7; n = 1;"
    )
    model, said = read(f"{MODEL}{lines}\nestimation;")
    found = model.observables["varobs"]
    assert (found.rows, found.presample, found.start) == (rows, presample, start)
    assert "not estimated" not in said


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("calib_smoother(first_obs=3);\nestimation;", "first_obs=3 (calib_smoother, line 3)"),
        ("estimation(datafile=d);\nestimation(datafile=f);", "as estimation on line 3 did"),
        ("estimation(noconstant);", "noconstant is not used"),
        ("options_.qz_criterium = 1.1;", "qz_criterium is not used"),
        ("check(qz_criterium=1.1);", "qz_criterium is not used"),
        ("estimation(kalman_algo=5);", "No shock is skewed here"),
        ("estimated_params; a, 0.1; end; identification;\nstoch_simul;", "left by identification"),
        ("my_settings;", "line 3: there is no script my_settings.m"),
        ("oo_.steady_state = 3;", "oo_.steady_state is not used"),
        ("shocks(overwrite); var e; periods 1; values 1; end;", "sets the variances"),
        ("homotopy_setup; a, 0.7; end; steady;", "homotopy_mode"),
    ],
)
def test_differences_are_named(read, lines, warning):
    assert warning in read(MODEL + lines)[1]


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("set_shock_skew_value('e', 0.5);", "skewness"),
        ("shocks; skew e = 0.5; end;", "skewness"),
        ("shocks; skew e, e, e = a; end;", "skewness"),
        ("estimated_params; skew e, 0.1; end;", "skewness"),
        ("M_.Skew_e = [1 1 1 0.5];", "skewness"),
        ("options_.lik_init = 2; options_.Harvey_scale_factor = 100;", "the variance 10"),
        ("options_.prior_restrictions.status = 1;", "no further restrictions"),
        ("options_.varobs = {'z'};", "in varobs"),
        ("options_ = my_options(options_);", "replacing options_"),
        ("[z, options_] = my_options(options_);", "replacing options_"),
        ("eval(['options_.nobs = ' z]);", "give nobs a plain value"),
        ("parameters dsge_prior_weight;", "DSGE-VAR"),
        (
            "estimated_params; a, 0.1; end; estimation; estimated_params(overwrite); b, 1; end;",
            "holds parameter a at the value that estimation on line 3 left",
        ),
    ],
)
def test_estimation_is_refused_for_the_true_reason(read, lines, reason):
    model, _ = read(f"{MODEL}{lines}\nestimation;")
    assert model.parameters["stderr_e"] == 2
    with pytest.raises(InputError, match=reason):
        read_sample(model, model.observables["varobs"])


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        ("oo_.exo_det_steady_state(1) = 1;", "changes oo_.exo_det_steady_state"),
        ("options_.partial_information = 1;", "sets options_.partial_information"),
        ("set_parameters(x);", "changes the model"),
        ("feval('set_param_value', 'a', 0.1);", "changes the model"),
        ("cellfun(@set_param_value, names, values);", "changes the model"),
        ("assignin('base', 'M_', other);", "changes the model"),
        ("heterogeneity_dimension households;", "heterogeneous agents"),
        ("var(heterogeneity=households) c;", "heterogeneous agents"),
        ("shocks(heterogeneity=households); end;", "heterogeneous agents"),
        ("pac_target_info(p); end;", "PAC equations"),
        ("ms_irf;", "Markov-switching"),
        ("var z; model; z = adl(y, 'p', 2); end;", "adl is not supported"),
        ("estimation(filter_something_new);", "Unknown option 'filter_something_new'"),
        ("shocks(learnt=2); end;", "Did you mean 'learnt_in'"),
    ],
)
def test_the_model_is_refused_for_the_true_reason(read, lines, reason):
    with pytest.raises(InputError, match=f"line 3.*{reason}"):
        read(f"{MODEL}{lines}\nstoch_simul;")


@pytest.mark.parametrize(
    "lines",
    [
        "shocks(surprise, overwrite); var e; periods 1; values 1; end;",
        "shocks(overwrite, learnt_in=2000Q2); var e; periods 2000Q3; add 1; end;",
        "mshocks(overwrite relative_to_initval); var e; periods 1:2; values 2; end;",
        "endval(learnt_in=3); e += 0.1; end;",
        "endval; e = 1; end; initval; e = 0; end;",
        "database d;\nshock_paths(learnt_in=2); var e; periods 1, 2:end; values d.e, 1; end;",
        "perfect_foresight_controlled_paths; exogenize y; periods 1; values 1; endogenize e; end;",
        "matched_irfs; var y; varexo e; periods 1:2; values 1; weights 2; end;",
        "histval; y(0) = 1; e(0) = 1; end; dsample 1 5; smoother2histval;",
        "shocks; skew e = 0; end;\nset_shock_skew_value('e', 0);",
        "disp('set_param_value is not called here'); figure\noptions_.TeX = 1;",
        "if a > 1\nosr;\nirf_calibration; y, e, +; end;\nend",
    ],
)
def test_what_leaves_the_stochastic_model_alone(read, lines):
    model, said = read(f"{MODEL}{lines}\nstoch_simul(nomodelsummary);")
    assert model.parameters == {"a": 0.5, "b": 1, "stderr_e": 2}
    residuals = model.equations({"y": 0.0}, {"y": 0.0}, {}, {"e": 0.0}, model.parameters)
    assert list(residuals.values()) == [0]
    assert all(": skipped " in line for line in said.splitlines())


@pytest.mark.parametrize("mark", ["_|_", "\N{PERPENDICULAR}"])
def test_a_complementarity_condition(read, mark):
    model, said = read(f"var y; varexo e; model; [name='_|_'] y = 1 + e {mark} 0 < y < 2; end;")
    assert model.equations({}, {"y": 3.0}, {}, {"e": 0.0}, {}) == {"_|_, number 1, line 1": 2}
    assert "the complementarity condition is skipped" in said


def test_the_order_that_is_not_stated(read):
    nonlinear = MODEL.replace("(linear)", "")
    assert read(nonlinear + "stoch_simul; stoch_simul;")[1].count("means second order") == 1
    for text in (MODEL, nonlinear + "model_options(linear);"):
        assert not read(text + "stoch_simul;")[1]
    assert not read(nonlinear + "stoch_simul(order=1);")[1]


def test_equations_that_the_first_line_excludes(read):
    with pytest.raises(InputError, match="line 1: exclude_eqs is not supported"):
        read("// --+ options: exclude_eqs=[rule] +--\n" + MODEL)


def test_each_option_has_one_treatment():
    names = [
        *keywords.CARRIED_OPTIONS["estimation"],
        *keywords.REFUSED_OPTIONS,
        *keywords.UNUSED_OPTIONS,
        *keywords.HARMLESS_OPTIONS,
    ]
    assert len(names) == len(set(names))
