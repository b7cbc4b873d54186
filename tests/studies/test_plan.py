from pathlib import Path

import jax
import numpy as np
import pytest

from hcest.errors import InputError
from hcest.loading import load_model
from hcest.solver.equations import static_residuals
from hcest.solver.steady_state import complete_parameters
from hcest.studies.cluster.pickling import pack_model, unpack_model
from hcest.studies.cluster.worker import Failure
from hcest.studies.grid.fit import job_of
from hcest.studies.grid.page import bayes_factor_figure, study_page
from hcest.studies.grid.plan import plan
from hcest.studies.grid.study import read_study
from hcest.studies.grid.table import study_table
from tests.studies.tiny import MOD, PYTHON, write_study

ROOT = Path(__file__).parents[2]
SAMPLES = Path(__file__).parent / "samples"
OWN = 'models = ["own.mod"]\n'


def planned(folder, head, tail=""):
    return plan(read_study(write_study(folder, head, tail)), pack=False)


def test_the_first_format_keeps_its_meaning():
    fits = {fit.name: fit for fit in plan(read_study(SAMPLES / "study_format_1.toml"), False)}
    assert list(fits) == [
        f"{model}_{sample}{variant}_seed{seed}"
        for model in ("rbc", "human")
        for variant in ("", "_tight")
        for sample in ("1964Q1-1973Q4", "1965Q1-1974Q4")
        for seed in (3, 4)
    ]
    base, tight = (fits[f"human_1965Q1-1974Q4{v}_seed4"].definition for v in ("", "_tight"))
    assert (base["model"], base["seed"], base["chains"], base["errors"]) == ("hc", 4, 2, "var1")
    assert base["priors"]["g"]["window"] == tight["priors"]["g"]["window"] == [1.002, 1.012]
    assert base["fixed"]["rho_a"] == 0.9 and "rho_a" in tight["priors"]
    assert tight["fixed"]["alpha"] == 0.3 and "alpha" in base["priors"]
    assert (tight["settings"]["warmup"], tight["settings"]["max_tree_depth"]) == (400, 8)
    # Windows of one length, and seeds, share compiled code.
    assert len({job_of(fit).kind for fit in fits.values()}) == 4


def test_the_example_sets_hc_against_rbc_on_each_sample():
    fits = plan(read_study(ROOT / "scripts/examples/expanding_samples.toml"), False)
    table = study_table(fits, {}).set_index("fit")
    against = table["against"].dropna()
    assert len(against) == 6 and all(b == a.replace("hc", "rbc") for a, b in against.items())
    assert {"1964Q1:2019Q4", "1964Q1:2022Q3"} < set(table["sample"])


@pytest.mark.parametrize(
    ("head", "tail", "words"),
    [
        ('modls = ["rbc"]', "", "Did you mean 'models'"),
        ("", "", "Name the models"),
        ('models = "rbc"', "", "must be a list"),
        ("models = []", "", "must be a list"),
        ('models = ["rcb"]', "", "Did you mean 'rbc'"),
        ('models = ["absent.mod"]', "", "no file"),
        ('models = ["own.mod", "b/OWN.py"]', "", "Two models are called"),
        ('models = [{ model = "own.mod", name = "../up" }]', "", "cannot name a model"),
        ('models = [{ model = "own.mod", defines = {} }]', "", "Did you mean 'define'"),
        ('models = [{ name = "a" }]', "", "Write a model as"),
        ("format_version = 2\n" + OWN, "", "Upgrade"),
        (OWN + "seeds = [0, true]", "", "must be a list"),
        (OWN + "seeds = [-1]", "", "seed must be"),
        (OWN + "seeds = [1, 1]", "", "own_1990Q1-1997Q2_seed1 twice"),
        (OWN + "seeds = [1]\nseed = 2", "", "not both"),
        (OWN + f"seeds = {list(range(400))}\nsamples = {['a'] * 400}", "", "160,000 fits"),
        (OWN + 'samples = ["1990Q1:1994Q4", "1980Q1:1994Q4"]', "", "for own, sample 1980Q1:1994Q4"),
        (OWN + 'sampler = "nut"', "", "Did you mean 'nuts'"),
        (OWN, "[priors]\nrhoo = [0, 1]", "Did you mean 'rho'"),
        (OWN, "[variants.a]", "changes nothing"),
        (OWN, "[variants.Base]\nchains = 1", "Two variants"),
        (OWN, '[variants."a/b"]\nchains = 1', "cannot name a variant"),
        (OWN, "[variants.a]\nchain = 1", r"variants.a.*Did you mean 'chains'"),
        (OWN, "[variants.a]\npriors = 1", "must be a table"),
        (OWN, "[variants]\na = 1", "Each variant is a table"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_study_is_refused(head, tail, words, tmp_path):
    with pytest.raises(InputError, match=words):
        planned(tmp_path, head, tail)


def summary(value, converged=True):
    return {
        "converged": converged, "warnings": [], "seconds": 1.0, "start": "stationary",
        "diagnostics": {"max_r_hat": 1.0, "min_ess_bulk": 500.0},
        "parameters": {"<m>": {"mean": 1.0, "sd": 0.1}},
        "log_marginal_likelihood": {"harmonic": {"value": 9}, "bridge": dict(value=value, se=0.1)},
    }  # fmt: skip


def test_bayes_factors_are_between_fits_to_the_same_data_and_flag_the_unconverged(tmp_path):
    head = 'models = ["own.mod", { model = "own.mod", name = "b" }]\n'
    head += 'samples = ["1990Q1:1994Q4", "1990Q1:1995Q4"]'
    tail = '[variants.late]\npresample = 1\n[variants.twice.data.series]\ny = "2 * y"\n'
    fits = planned(tmp_path, head, tail + "[variants.low.fixed]\nrho = 0.1")
    outcomes = {fit.name: summary(float(number)) for number, fit in enumerate(fits)}
    outcomes["own_1990Q1-1995Q4_seed0"] = summary(1.0, converged=False)
    outcomes["own_1990Q1-1995Q4_late_seed0"] = Failure("<b>no</b>")
    outcomes["b_1990Q1-1995Q4_twice_seed0"] = summary(None)
    evidence = {name: outcomes[name]["log_marginal_likelihood"] for name in list(outcomes)[8:]}
    evidence["b_1990Q1-1994Q4_late_seed0"]["bridge"]["warning"] = "They overlap too little."
    evidence["b_1990Q1-1994Q4_low_seed0"]["smc"] = dict(value=50.0, se=0.1)
    table = study_table(fits, outcomes)
    rows = table.dropna(subset="log_bayes_factor").set_index("fit")
    assert {name: (r.log_bayes_factor, r.reliable) for name, r in rows.iterrows()} == {
        "own_1990Q1-1994Q4_low_seed0": (6, True),
        "own_1990Q1-1995Q4_low_seed0": (6, False),
        "b_1990Q1-1994Q4_seed0": (8, True),
        "b_1990Q1-1995Q4_seed0": (8, False),
        "b_1990Q1-1994Q4_late_seed0": (8, False),
        "b_1990Q1-1994Q4_twice_seed0": (8, True),
        "b_1990Q1-1994Q4_low_seed0": (8, False),
        "b_1990Q1-1995Q4_low_seed0": (8, True),
    }
    figure = bayes_factor_figure(fits, table)
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    np.testing.assert_allclose(lines["b against own"], [[1994.75, 8], [1995.75, 8]], atol=0.01)
    assert "not reliable" in lines
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["1994Q4", "1995Q4"]
    html = study_page("t", table, outcomes, None).to_html()
    assert "&lt;b&gt;no" in html and "<m>" not in html
    assert "NOT CONVERGED, so their figures are rough: own_1990Q1-1995Q4_seed0." in html


def traced(model):
    def residuals(x):
        return static_residuals(model, complete_parameters(model, {}), x)

    return str(jax.make_jaxpr(residuals)(np.ones(len(model.variables))))


@pytest.mark.filterwarnings("ignore::hcest.errors.HcestWarning")
@pytest.mark.parametrize("source", ["hc", *sorted((ROOT / "tests/dynare/files").glob("*.mod"))])
def test_a_shipped_model_has_the_same_equations(source):
    model = load_model(source)
    packed = pack_model(model, source)
    assert unpack_model(packed) is unpack_model(bytes(bytearray(packed)))
    assert traced(unpack_model(packed)) == traced(model)


def test_a_sum_of_thousands_of_terms_can_be_shipped(tmp_path):
    write_study(tmp_path, "")
    (path := tmp_path / "long.mod").write_text(MOD.replace("+ e;", "+ e" + " + 0 * m" * 1500 + ";"))
    assert list(unpack_model(pack_model(load_model(path), path)).variables) == ["x", "y"]


def test_a_model_that_cannot_be_shipped_says_so(tmp_path):
    write_study(tmp_path, "")
    text = PYTHON.replace(
        "from tiny_law import residual", "import threading\nresidual = threading.Lock()"
    )
    (path := tmp_path / "locked.py").write_text(text)
    with pytest.raises(InputError, match=r"cannot be sent to workers.*--workers 0"):
        pack_model(load_model(path), path)
