import csv
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import incomefluct
from incomefluct import SpecError
from incomefluct.storage import run_folder
from tests.support import HOURS, MODELS, everywhere, python, solve, spec, written

FILES = {"spec.toml", "model.toml", "solution.npz", "policy.csv", "euler_errors.csv", "report.json"}
FILES |= {"incomefluct-digests.json"}


@pytest.fixture(scope="module")
def runs():
    return [solve("capitalist_union", parameters={"gamma": gamma}) for gamma in (2, 3)]


def assert_same_arrays(first, second):
    assert first.arrays.keys() == second.arrays.keys()
    for name in first.arrays:
        np.testing.assert_array_equal(first.arrays[name], second.arrays[name], name)


@pytest.mark.parametrize(
    "tables",
    [
        *map(spec, MODELS),
        spec("income_fluctuation", parameters={"r": 0.0415, "borrowing_limit": "natural"}),
        spec(
            "stochastic_growth", kind="chebyshev", shock={"discretizer": "none", "normalize": True}
        ),
        spec("income_fluctuation", shock={"rho": [0.6, 0.2], "states": 3}),
    ],
)
def test_a_saved_run_loads_whole_and_its_spec_solves_to_the_same_arrays(tmp_path, tables):
    solution = incomefluct.solve(tables)
    solution.save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == FILES
    loaded = incomefluct.load(tmp_path)
    assert loaded.report == solution.report == json.loads((tmp_path / "report.json").read_text())
    assert_same_arrays(loaded, solution)
    assert np.array_equal(
        everywhere(loaded)[2]["consumption"], everywhere(solution)[2]["consumption"]
    )
    assert_same_arrays(incomefluct.solve(tmp_path / "spec.toml"), solution)


def test_a_run_keeps_its_model_file_and_its_chain(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    shutil.copy(HOURS, source / "mine.toml")
    (source / "chain.csv").write_text("0.9;0.1\n0.2;0.8\n".replace(".", ","))
    tables = {
        "model": {"file": "mine.toml"},
        "shock": {"levels": [0.5, 1], "transition": "chain.csv"},
    }
    solution = incomefluct.solve(written(source / "spec.toml", tables))
    solution.save(tmp_path / "run")
    shutil.rmtree(source)
    assert_same_arrays(incomefluct.solve(tmp_path / "run/spec.toml"), solution)
    assert incomefluct.load(tmp_path / "run").evaluate(0, index=1)["hours"] > 0


def test_the_csv_holds_the_arrays_at_full_precision(tmp_path):
    shock = {"levels": [0, 1], "transition": [[0.5, 0.5], [0.1, 0.9]]}
    solve("income_fluctuation", shock=shock).save(tmp_path)
    with (tmp_path / "policy.csv").open() as file, np.load(tmp_path / "solution.npz") as arrays:
        rows = list(csv.DictReader(file))
        expected = {"state": np.tile(arrays["state"], 2), "shock": np.repeat([-np.inf, 0], 1000)}
        for name in ("state", "shock", "consumption", "next_state", "income", "distribution"):
            assert [float(row[name]) for row in rows] == expected.get(
                name, arrays[name]
            ).ravel().tolist()


@pytest.mark.parametrize("fault", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_write_that_is_cut_short_leaves_the_earlier_run(tmp_path, monkeypatch, runs, fault):
    def fail(*_):
        raise fault

    runs[0].save(tmp_path)
    monkeypatch.setattr(run_folder, "write_csv", fail)
    with pytest.raises(type(fault)):
        runs[1].save(tmp_path)
    assert incomefluct.load(tmp_path).report == runs[0].report
    assert {path.name for path in tmp_path.iterdir()} == FILES


KILLED_WHILE_SAVING = """
import os, sys, incomefluct
solution, left = incomefluct.load(sys.argv[1]), int(sys.argv[3])
def die(event, _):
    global left
    if event == "os.rename" and (left := left - 1) < 0:
        os._exit(9)
sys.addaudithook(die)
solution.save(sys.argv[2])
"""


@pytest.mark.parametrize("renames", [0, 1, 3, 7])
def test_a_kill_at_any_moment_leaves_one_whole_run(tmp_path, runs, renames):
    runs[0].save(tmp_path / "run")
    runs[1].save(tmp_path / "new")
    assert (
        python("-c", KILLED_WHILE_SAVING, tmp_path / "new", tmp_path / "run", renames).returncode
        == 9
    )
    assert incomefluct.load(tmp_path / "run").report == runs[min(renames, 1)].report
    runs[0].save(tmp_path / "run")
    assert incomefluct.load(tmp_path / "run").report == runs[0].report


def test_writers_to_one_folder_leave_one_whole_run(tmp_path, runs):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda turn: runs[turn % 2].save(tmp_path), range(16)))
    loaded = incomefluct.load(tmp_path)
    assert f"gamma = {loaded.report['parameters']['gamma']}" in (tmp_path / "spec.toml").read_text()
    assert set(os.listdir(tmp_path)) == FILES  # noqa: PTH208


def test_a_users_files_are_never_overwritten(tmp_path, runs):
    (tmp_path / "spec.toml").write_text("mine")
    with pytest.raises(FileExistsError, match=r"spec\.toml"):
        runs[0].save(tmp_path)
    (tmp_path / "spec.toml").rename(tmp_path / "notes.txt")
    for run in runs:
        run.save(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    edited = (tmp_path / "spec.toml").read_text() + "# my remark\n"
    (tmp_path / "spec.toml").write_text(edited)
    with pytest.raises(FileExistsError, match="edited"):
        runs[0].save(tmp_path)
    assert (tmp_path / "spec.toml").read_text() == edited


@pytest.mark.parametrize("name", ["solution.npz", "report.json"])
@pytest.mark.parametrize("damage", ["remove", "truncate", "swap"])
def test_a_damaged_folder_is_refused(tmp_path, runs, name, damage):
    runs[0].save(tmp_path / "run")
    runs[1].save(tmp_path / "other")
    path = tmp_path / "run" / name
    content = (
        (tmp_path / "other" / name).read_bytes() if damage == "swap" else path.read_bytes()[:200]
    )
    path.unlink() if damage == "remove" else path.write_bytes(content)
    with pytest.raises(SpecError, match="missing or damaged"):
        incomefluct.load(tmp_path / "run")
    runs[1].save(tmp_path / "run")
    assert incomefluct.load(tmp_path / "run").report == runs[1].report


@pytest.mark.parametrize("name", ["spec.toml", "model.toml", "policy.csv", "euler_errors.csv"])
@pytest.mark.parametrize("lost", [[], ["solution.npz"], ["solution.npz", "report.json"]])
def test_an_edited_file_is_kept_whatever_else_is_lost(tmp_path, runs, name, lost):
    runs[0].save(tmp_path)
    (tmp_path / name).write_text("notes")
    for other in lost:
        (tmp_path / other).unlink()
    with pytest.raises(FileExistsError, match=name):
        runs[1].save(tmp_path)
    assert (tmp_path / name).read_text() == "notes"


def test_a_users_mat_file_outlives_the_run_that_had_one(tmp_path, runs):
    solve("capitalist_union", output={"formats": ["mat"]}).save(tmp_path)
    (tmp_path / "solution.mat").write_text("mine")
    runs[0].save(tmp_path)
    assert (tmp_path / "solution.mat").read_text() == "mine"


def test_a_copy_of_the_visible_files_with_other_line_ends_is_still_the_run(tmp_path, runs):
    runs[0].save(tmp_path / "run")
    for path in (tmp_path / "run").glob("[!.]*"):
        end = b"\n" if path.suffix == ".npz" else b"\r\n"
        (tmp_path / path.name).write_bytes(path.read_bytes().replace(b"\n", end))
    assert incomefluct.load(tmp_path).report == runs[0].report
    runs[1].save(tmp_path)
    assert incomefluct.load(tmp_path).report == runs[1].report


def test_a_change_to_any_array_or_the_loss_of_one_is_refused(tmp_path, runs):
    runs[0].save(tmp_path)
    with np.load(tmp_path / "solution.npz") as file:
        arrays = dict(file)
    np.savez_compressed(tmp_path / "solution.npz", **arrays)
    assert_same_arrays(incomefluct.load(tmp_path), runs[0])
    for name, array in arrays.items():
        rest = {other: arrays[other] for other in arrays if other != name}
        for damaged in (rest, rest | {name: (array == 0).astype(array.dtype)}):
            np.savez(tmp_path / "solution.npz", **damaged)
            with pytest.raises(SpecError, match="missing or damaged"):
                incomefluct.load(tmp_path)


def test_the_loss_of_any_field_of_the_report_is_refused(tmp_path, runs):
    runs[0].save(tmp_path)
    report = runs[0].report
    lacking = [{key: report[key] for key in report if key != lost} for lost in report]
    for damaged in (*lacking, report | {"euler": {}}, []):
        (tmp_path / "report.json").write_text(json.dumps(damaged))
        with pytest.raises(SpecError, match="missing or damaged"):
            incomefluct.load(tmp_path)


def test_a_newer_format_is_refused(tmp_path, runs):
    runs[0].save(tmp_path)
    (tmp_path / "report.json").write_text(json.dumps(runs[0].report | {"format_version": 2}))
    with pytest.raises(SpecError, match="format 2, newer"):
        incomefluct.load(tmp_path)
