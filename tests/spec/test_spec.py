import codecs
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import incomefluct
from incomefluct import SpecError
from incomefluct.spec.document import read_spec, write_spec
from incomefluct.spec.settings import Spec
from tests.support import CONFIGS, HOURS, cli, solve, spec, warnings_of, written

HOUSEHOLD = '[model]\nname = "income_fluctuation"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[shock]\ndiscretizer = "rouwenhurst"',
            "shock.discretizer: unknown choice `rouwenhurst`; did you mean `rouwenhorst`?",
        ),
        ("[solver]\ntolerence = 1e-6", "solver.tolerence: unknown key; did you mean `tolerance`?"),
        ("[solvers]\ntolerance = 1e-6", "did you mean `solver`?"),
        (
            "[parameters]\nBeta = 0.9",
            "parameters.Beta: the model has no such parameter; did you mean `beta`?",
        ),
        ("[solver]\nnodes = 100", "solver.nodes: unknown key; put it under `[approximation]`"),
        ("beta = 0.9", "model.beta: unknown key; put it under `[parameters]`"),
        ('title = "mine"', "model.title: unknown key; put it at the top level"),
        ("[solver]\nmethod = 'value_function_iteration'", "did you mean `vfi`?"),
        ("[approximation]\nclass = 'Spline'", "did you mean `cubic`?"),
        ("[solver]\nmax-iter = 9", "did you mean `max_iterations`?"),
        ("[parameters]\nsigma = 2", "did you mean `gamma`? If not, put it under `[shock]`"),
        ("[shock]\nmethod = 'tauchen'", "did you mean `discretizer`?"),
        ("[parameters]\nrho = 0.9", "put it under `[shock]`"),
        ("[parameters]\nnodes = 100", "put it under `[approximation]`"),
        ("[parameters]\nbeta = 1.2", "parameters.beta: must be above 0 and below 1, not 1.2"),
        ("[parameters]\nbeta = nan", "parameters.beta: must be finite"),
        ("[parameters]\nbeta = true", "parameters.beta: must be a number"),
        ('[parameters]\nborrowing_limit = "lots"', 'must be a number or "natural"'),
        ("[parameters]\nbeta = .96", "Put a zero before the decimal point"),
        ("[parameters]\nbeta = 0,96", "Write a decimal point"),
        ("[solver]\nmethod = “egm”", "straight quotes"),
        ("[solver]\nmethod = egm", "Put text in quotes"),
        ("[shock]\nsigma = 0.1\nsigma_unconditional = 0.2", "sigma_unconditional"),
        ("[approximation]\nnodes = 10.5", "approximation.nodes: must be a whole number"),
        ("[approximation]\nnodes = 10000000000", "<= 2000000"),
        ("[approximation]\npoints = [0, 1, 1, 2]", "strictly increasing, but 1 is followed by 1"),
        ("[approximation]\npoints = [0, 1]\nnodes = 2", "cannot go with `nodes`"),
        ("[approximation]\nmin = 5\nmax = 2", "must be above approximation.min"),
        ("[approximation]\nmin = -30", "approximation.min: at a = -30"),
        ('[approximation]\nclass = "chebyshev"\nnodes = 5\ndegree = 5', "needs more than 5 nodes"),
        ('[solver]\nmethod = "homogeneous"', "These work here: `egm` on `linear`"),
        ("[solver]\ninitial = { hours = 0.3 }", "solver.initial.hours: is not a policy"),
        ("[approximation]\nnodes = 2000000\n[shock]\nstates = 2001", "GiB"),
    ],
)
def test_a_bad_spec_gets_exit_2_with_the_file_the_key_and_the_cure(tmp_path, text, message):
    path = written(tmp_path / "bad.toml", HOUSEHOLD + text)
    for command in (["check", path], ["solve", path, "-o", tmp_path / "out"]):
        result = cli(*command)
        assert (result.exit_code, result.stdout) == (2, "")
        assert f"error: {path}: " in result.stderr
        assert message in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "model: is missing"),
        ({"model": {}}, "give either `file`"),
        ({"model": {"name": "stochastic_grwth"}}, "did you mean `stochastic_growth`"),
        ({"model": {"file": "absent.toml"}}, "absent.toml: cannot be read"),
        ({"model": "income_fluctuation"}, "must be a table"),
        (
            {"model": {"name": "income_fluctuation"}, "nodes": 5},
            r"put it under `\[approximation\]`",
        ),
    ],
)
def test_the_api_raises_spec_error(tables, message):
    with pytest.raises(SpecError, match=message):
        incomefluct.solve(tables)


def test_faults_are_reported_together():
    with pytest.raises(SpecError) as refusal:
        solve(
            "income_fluctuation",
            solver={"tolerance": -1, "methd": "egm"},
            approximation={"nodes": "many"},
        )
    assert len(refusal.value.args) == 3


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("[solver]", "[Solver]").replace('"egm"', '"EGM"').encode(),
        lambda text: text.replace("income_fluctuation", "Income-Fluctuation").encode(),
        lambda text: text.replace("500", "500.0").replace("0.96", '"0.96"').encode(),
    ],
)
def test_a_spec_reads_the_same_however_it_was_saved(tmp_path, save):
    text = (CONFIGS / "household.toml").read_text().replace("Annual", "Ménage")
    (tmp_path / "saved.toml").write_bytes(save(text))
    clean, saved = (
        incomefluct.solve(path)
        for path in (written(tmp_path / "clean.toml", text), tmp_path / "saved.toml")
    )
    assert saved.report["title"] == "Ménage household"
    assert saved.report["checksum"] == clean.report["checksum"]


def test_another_code_page_is_refused_only_where_its_words_matter(tmp_path):
    path = tmp_path / "saved.toml"
    path.write_bytes(f"# Модель\n{HOUSEHOLD}".encode("cp1251"))
    assert cli("check", path).exit_code == 0
    path.write_bytes(f'title = "Модель"\n{HOUSEHOLD}'.encode("cp1251"))
    assert "line 1 is in neither UTF-8" in cli("check", path).stderr


def test_a_key_with_no_effect_earns_a_warning():
    solution = solve("stochastic_growth", "collocation", solver={"acceleration": "none"})
    assert "solver.acceleration" in warnings_of(solution)["ignored_key"]
    solution = solve("income_fluctuation", approximation={"boundary": "natural"})
    assert "approximation.boundary" in warnings_of(solution)["ignored_key"]


def test_a_spec_built_in_python_may_hold_numpy_values():
    grid = {"points": np.linspace(0, 50, 80) ** 1.5}
    solution = solve(
        "income_fluctuation",
        parameters={"r": np.float32(0.25) / 8},
        approximation=grid,
        shock={"states": np.int64(3)},
    )
    assert solution.arrays["consumption"].shape == (3, 80)
    assert solution.report["parameters"]["r"] == 1 / 32


def test_set_overrides_the_file_and_its_rival_keys():
    tables = spec("income_fluctuation", Shock={"Sigma": 0.1, "RHO": 0.5}, parameters={"r": 0.01})
    read = read_spec(
        tables,
        ["shock.sigma_unconditional=0.3", "shock.rho=0.7", "solver.method=egm", "parameters.R=2"],
    )
    assert read.shock.given() == {"rho": 0.7, "sigma_unconditional": 0.3}
    assert (read.solver.method, read.parameters) == ("egm", {"r": 0.01, "R": 2})
    with pytest.raises(SpecError, match=r"TABLE\.KEY=VALUE"):
        read_spec(tables, ["beta"])


@pytest.mark.parametrize(
    ("in_file", "override", "left"),
    [
        ({"values": [0, 1]}, "levels=[1,2]", {"levels"}),
        ({"normalize": True}, "mean=0", {"mean"}),
        ({"mean": 1}, "normalize=true", {"normalize"}),
        ({"mean": 1}, "normalize=false", {"mean", "normalize"}),
        ({"sigma": 1, "kurtosis": 4}, "mixture={weights=[1],means=[0],sigmas=[1]}", {"mixture"}),
    ],
)
def test_set_displaces_every_rival_of_a_shock_key(in_file, override, left):
    read = read_spec(spec("income_fluctuation", shock=in_file), [f"shock.{override}"])
    assert read.shock.given().keys() == left


@pytest.mark.parametrize(
    ("overrides", "keys"),
    [
        (
            "parameters.bta=1 solver.metod=egm shock.rho=2 model.name=growth",
            "parameters.bta solver.metod shock.rho model.name",
        ),
        ("parameters.gamma=-1 parameters.r=true", "parameters.gamma parameters.r"),
        ("parameters.beta=2 solver.x=1", "parameters.beta solver.x"),
        ("model.name=growth parameters.alpha=0.3", "model.name"),
        ("model.horizon=0 parameters.wage=[1,2]", "model.horizon"),
        ("shock.levels=-1 shock.transition=[[1]]", "shock.levels"),
        ("model=3", "model"),
        ("title=\udcff", "title"),
    ],
)
def test_each_fault_is_named_once_and_none_that_only_follows(tmp_path, overrides, keys):
    path = written(tmp_path / "h.toml", HOUSEHOLD)
    result = cli("check", path, *(f"--set={each}" for each in overrides.split()))
    assert result.exit_code == 2
    named = [line.split(": ")[2] for line in result.stderr.splitlines()]
    assert sorted(named) == sorted(keys.split())


@pytest.mark.parametrize("flags", ["solve --set", "sweep --vary", "compare --vary"])
def test_a_bare_parameter_is_shown_its_table(tmp_path, flags):
    command, flag = flags.split()
    result = cli(command, CONFIGS / "household.toml", flag, "beta=0.95", "-o", tmp_path)
    assert (result.exit_code, "parameters.beta" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("command", "path", "cure"),
    [
        ("solve", HOURS, "is a model file, not a spec"),
        ("init", CONFIGS / "household.toml", "is a spec, not a model file"),
        ("solve", CONFIGS, "is a folder"),
    ],
)
def test_the_wrong_kind_of_file_gets_one_line(command, path, cure):
    result = cli(command, path)
    (line,) = result.stderr.splitlines()
    assert (result.exit_code, cure in line) == (2, True)


def test_a_spec_built_in_python_may_hold_paths(tmp_path):
    chain = written(tmp_path / "chain.csv", "0.9,0.1\n0.2,0.8\n")
    tables = {"model": {"file": HOURS}, "shock": {"levels": [0.5, 1], "transition": chain}}
    assert incomefluct.solve(tables).arrays["transition"][1] == pytest.approx([0.2, 0.8])


def test_a_model_with_no_shocks_is_told_how_to_have_no_risk(tmp_path):
    model = written(tmp_path / "sure.toml", tomllib.loads(HOURS.read_text()) | {"shocks": []})
    with pytest.raises(SpecError, match="sigma = 0"):
        solve(model)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["egm", "linear", "1", "", "nan", "null"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "weights"]), inner, max_size=2)
    ),
    max_leaves=5,
)
TABLES = {
    name: st.dictionaries(
        st.sampled_from(getattr(kind, "__struct_encode_fields__", ["beta"])), VALUES, max_size=2
    )
    | VALUES
    for name, kind in Spec.__annotations__.items()
}


@given(st.fixed_dictionaries({}, optional=TABLES))
def test_any_tables_are_read_or_refused(tables):
    try:
        read = read_spec({"model": {"name": "x"}} | tables)
    except SpecError as error:
        assert error.args  # noqa: PT017
    else:
        assert read_spec(tomllib.loads(write_spec(read))) == read
