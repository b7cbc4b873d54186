"""The MATLAB that published files lean on. The expected values are also Octave's."""

import math
import re

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from hcest.errors import InputError
from hcest.models.parameters import checked_parameters
from hcest.posterior.sample import read_sample
from hcest.solver.steady_state import complete_parameters, steady_state

HEAD = "var x y; varexo e; parameters a b c;\na = 0.5; b = 2; c = 3;\n"
MODEL = "model; x = a*x(-1) + b + e; y = c*x; end;\nshocks; var e = 1; end; varobs x;\n"
DATA = pd.DataFrame({"x": np.arange(30.0)})

FOLLOWED = [
    ("A = [1 2\n 3 4]; z = A(2) + 10*A(1, end);", 23),
    ("A = [1, -2; 3 - 1, +4]'; z = A(1, 2) - A(2, 1);", 4),
    ("A = [2 1; 0 4]; v = (eye(2) - A)\\[1; 6]; z = v(1) + v(2)/10;", 0.8),
    ("A = [2 0; 1 3]; V = A*A'; C = diag(sqrt(diag(V)))^(-1)*V; z = C(1, 2);", 1),
    ("A = chol([4 2; 2 10]); B = [1 1]/A; z = A(1, 2) + B(2);", 7 / 6),
    ("v = 1./[1 2 4]; z = sum(v.^2) + mean([v, 1.25]) + max(v);", 3.0625),
    ("v = 2:3:12; z = v(end - 1) + numel(v(2:end)) + length(v');", 15),
    ("A = reshape(1:6, 2, 3); s = sum(A(:, 2:3)); z = s(2);", 11),
    ("v = zeros(3, 1); v(5) = 2; v(1:2) = [3 4]; z = size(v, 1) + norm(v(1:2));", 10),
    ("v = [3 -1 2]; v(v < 0) = 7; w = v(v ~= 3); z = w(1) + any(v > 6) + all(v > 6);", 8),
    ("z = 0;\nfor i = 1:3\nfor j = i:3, z = z + j; end\nend", 14),
    ("z = 1;\nfor i = []\nz = 2;\nend", 1),
    ("for i = 1:2\neval(['v' int2str(i) ' = ' num2str(i) '^2;']);\nend\nz = v1 + v2;", 5),
    ("n = {'p', 'q'}; for i = 1:numel(n), s.(n{i}) = i; end\nt = s; z = t.q;", 2),
    ("s.u = 4; n = fieldnames(s); eval(sprintf('z = s.%s + %d;', n{1}, length(n)));", 5),
    ("k = 'b';\nswitch k\ncase 'a'\nz = 1;\ncase {'b', 'c'}\nz = 2;\notherwise\nz = 3;\nend", 2),
    ("z = strmatch('b', char('ab', 'b'), 'exact') + find(strcmp('c', {'a', 'b', 'c'}));", 5),
    ("z = (1 >= 1) + 2*(1 == 2 || 2 <= 3) + 4*(1 && ~1) + sum([1 == 1, 2 ~= 2 -1]);", 3),
    ("z = 1; if [1 0], z = 2; end", 1),
    ("size = 2; v = [5 6 7]; z = v(1, end) - ~0 + 1;", 7),
]


@pytest.mark.parametrize(("lines", "expected"), FOLLOWED)
def test_values(read, lines, expected):
    model, _ = read(f"{HEAD}{lines}\na = z;\n{MODEL}")
    assert checked_parameters(model)["a"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "lines",
    [
        "v = [1 2]; v(f(v) == 1) = 5; z = v(1);",
        "v = [1 2]; w = v(v > 0); z = w(2);",
        "z = 1; z += 1;",
        "v = [1 2]; k = 1;\nwhile f(k)\nv(k) = 0; k = k + 1;\nend\nz = v(2);",
        "z = 0;\nfor i = 1:3\nz = z + 1;\nif z > 1, break; end\nend",
        "z = 0;\nfor i = 1:3\nz = z + 1;\nsteady;\nend",
        "z = 0;\nfor i = 1:900\nfor j = 1:900\nz = z + 1;\nend\nend",
        "v = zeros(9000, 9000); z = v(1);",
        "v = [1 2]; [v(2), k] = size(v); z = v(2);",
    ],
)
def test_what_is_not_followed_is_unknown(read, lines, monkeypatch):
    monkeypatch.setattr("hcest.dynare.limits.MATLAB_STEPS", 3000)
    model, _ = read(f"{HEAD}{lines}\na = z;\n{MODEL}")
    with pytest.raises(InputError, match=r"gives a no value: .*test\.mod, line \d"):
        checked_parameters(model)


def test_saved_matrices_and_some_of_the_parameters(read, tmp_path):
    (tmp_path / "input").mkdir()
    savemat(tmp_path / "input/Saved.mat", {"a": 0.1, "b": 0.2, "c": 0.3, "V": [[1, 2], [9, 4]]})
    (tmp_path / "medians.txt").write_text("% two rows\n0.5\n1.5\n")
    lines = """addpath input\nload saved
        for i = 1:length(M_.param_names) - 1
        set_param_value(M_.param_names{i}, eval(M_.param_names{i}));\nend
        s = load(['saved' '.mat']); load medians.txt
        M_.params(strcmp('b', M_.param_names)) = s.V(2, 1) + medians(2);\n"""
    values = checked_parameters(read(HEAD + lines + MODEL)[0])
    assert values == {"a": 0.1, "b": 10.5, "c": 3, "stderr_e": 1}


@pytest.mark.parametrize(
    "line",
    [
        "set_shock_stderr_value('e', 2);",
        "set_param_value(name, 2);",
        "M_.params(position) = 2;",
        "[M_, z] = update(M_);",
        "load results",
        "oo_.exo_steady_state = 1;",
        "evalin('base', 'M_.params(1) = 0');",
        "osr;",
    ],
)
def test_a_hidden_change_of_the_model_is_refused(read, tmp_path, line):
    savemat(tmp_path / "results.mat", {"M_": {"params": [1.0, 2.0, 3.0]}})
    with pytest.raises(InputError, match=r"line 5 .*which hcest cannot follow"):
        read(f"{HEAD}{MODEL}{line}\nstoch_simul;")
    assert checked_parameters(read(f"{HEAD}{MODEL}stoch_simul;\n{line}")[0])["a"] == 0.5


def levels(model, **values):
    values = complete_parameters(model, values)
    return dict(zip(model.variables, steady_state(model, values), strict=True)), values


def test_a_steady_state_with_structures_matrices_and_a_search_within_a_search(read, tmp_path):
    (tmp_path / "test_steadystate.m").write_text(
        """function [ys, check] = test_steadystate(ys, exo)
        global M_ target
        for i = 1:M_.param_nbr
          eval(['p.' deblank(M_.param_names(i, :)) ' = M_.params(' int2str(i) ');']);
        end
        target = p.c^2;
        p.b = fsolve(@gap, 1, [], p);
        M_.params(strmatch('b', M_.param_names, 'exact')) = p.b;
        ys = solution(p);
        check = any(ys > 100) || ~isreal(ys);

        function r = gap(b, p)
        global target
        p.b = b;
        both = solution(p);
        r = both(2) - target;

        function both = solution(p)
        both = [1 - p.a, 0; -p.c, 1]\\[p.b; 0];
        """
    )
    model, said = read(HEAD + MODEL)
    assert not said

    @jax.jit
    @jax.value_and_grad
    def b_and_x(c):
        found, values = levels(model, c=c)
        return values["b"] + 10 * found["x"]

    # x = c, and so b = (1 - a) c.
    assert np.array(b_and_x(4.0)) == pytest.approx([42, 10.5])
    assert math.isnan(b_and_x(11.0)[0])


def test_a_rejection_that_cannot_be_followed_stops_the_estimation(read, tmp_path):
    (tmp_path / "test_steadystate.m").write_text(
        "function [ys, check] = f(ys, exo)\nglobal a b c\ncheck = 0;\n"
        "if max(abs(eig(a))) > 0.9, check = 1; end\nys = [1; c]*b/(1 - a);"
    )
    model, _ = read(HEAD + MODEL)
    assert levels(model)[0] == {"x": 4, "y": 12}
    with pytest.raises(InputError, match=r"steadystate\.m, line 4 .*part of the prior"):
        read_sample(model, model.observables["varobs"], DATA)


def test_prior_restrictions_stop_the_estimation(read, tmp_path):
    (tmp_path / "test_prior_restrictions.m").write_text("function p = f(M_)\np = 0;")
    model, _ = read(HEAD + MODEL)
    with pytest.raises(InputError, match=r"test_prior_restrictions\.m adds to the prior"):
        read_sample(model, model.observables["varobs"], DATA)


def test_a_script_in_the_model_as_in_dynare_3(read, tmp_path):
    text = """var y x; varexo e; parameters a r scale;\nr = 1; a = 0.9; scale = 0;
        model(linear); #ratios;\nx = a*x(-1) + 1 + e; y = scale*x; end;"""
    with pytest.raises(InputError, match=re.escape("line 3: write `#ratios = ...;`, or put")):
        read(text)
    (tmp_path / "ratios.m").write_text("a = 1/(1 + r);\nscale = 3*a;")
    (tmp_path / "test_steadystate.m").write_text(
        "function [ys, check] = f(ys, exo)\nglobal r\nratios;\ncheck = 0;\nys = [1; scale]/(1 - a);"
    )
    model, _ = read(text)
    assert levels(model, r=2.0)[0] == pytest.approx({"x": 1.5, "y": 1.5})
    assert levels(model, r=0.5)[0] == pytest.approx({"x": 3, "y": 6})
    (tmp_path / "test_steadystate.m").unlink()
    assert levels(read(text)[0], r=0.5)[0] == pytest.approx({"x": 3, "y": 6})


def test_a_data_script_with_arithmetic(read, tmp_path):
    script = "raw = [\n1 10\n2 20\n4 30\n16 40];\nx = log(raw(2:end, 1)./raw(1:end-1, 1))/log(2);\n"
    (tmp_path / "Series.m").write_text(script)
    model, _ = read(f"{HEAD}{MODEL}estimation(datafile=series);")
    found = read_sample(model, model.observables["varobs"]).observed
    assert list(found["x"]) == pytest.approx([1, 1, 2])
    (tmp_path / "Series.m").write_text(script + "x = detrend(x);")
    with pytest.raises(InputError, match=r"line 7 needs MATLAB's detrend.*save -v7"):
        read_sample(model, model.observables["varobs"])
