"""The package as a user gets it: installed, outside the checkout."""

import json
import zipfile

import incomefluct
from tests.support import MODELS, ROOT, python, written


def test_a_built_wheel_solves_every_model_from_init(tmp_path):
    built = python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site/incomefluct/py.typed").exists()

    def run(*arguments):
        return python(*arguments, cwd=tmp_path, PYTHONPATH=tmp_path / "site").stdout

    assert str(tmp_path) in run("-c", "import incomefluct; print(incomefluct.__file__)")
    assert run("-m", "incomefluct", "--version").split() == ["incomefluct", incomefluct.__version__]
    for model in MODELS:
        written(tmp_path / f"{model}.toml", run("-m", "incomefluct", "init", model))
        assert (
            json.loads(run("-m", "incomefluct", "solve", f"{model}.toml", "--json"))["model"]
            == model
        )
