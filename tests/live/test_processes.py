import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesprice
from bayesprice import InputError, Pricer
from tests.live.shops import RANGE, steady, taught


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_raises_with_the_fix():
    pricer, context = taught(steady(), 1), multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def work():
        try:
            pricer.price()
        except RuntimeError as error:
            theirs.send(str(error))

    child = context.Process(target=work, daemon=True)
    with pricer._lock:
        child.start()
    try:
        assert ours.poll(30)
        assert "--preload" in ours.recv()
    finally:
        child.kill()


def test_threads_lose_no_update():
    pricer = taught(steady(), 1)

    def work(number):
        pricer.add([f"new {number}"], price_range=RANGE)
        pricer.observe({"tea": 2.0 + number / 4}, {"tea": 60.5 - number})
        return pricer.price()

    with ThreadPoolExecutor(4) as pool:
        assert all(np.isfinite(prices).all() for prices in pool.map(work, range(3)))
        list(pool.map(lambda _: pricer.observe({"mug": 4}, {"mug": 50.5}), range(12)))
    assert (pricer.horizon, len(pricer.products)) == (40 - 16, 6)


def test_a_pricer_can_be_pickled():
    pricer = taught(steady(), 3)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(pricer)).price(), pricer.price())


def test_the_second_of_two_writers_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    steady().save("~/state.json")
    (tmp_path / "link.json").symlink_to(tmp_path / "state.json")
    writers = [taught(Pricer.load("~/state.json"), 1, seed=seed) for seed in range(6)]

    def saved(pricer):
        try:
            pricer.save(tmp_path / "link.json")
        except InputError as error:
            return str(error)

    with ThreadPoolExecutor(6) as pool:
        errors = list(pool.map(saved, writers))
    assert sum("has changed since" in (error or "") for error in errors) == 5
    winner, loser = writers.pop(errors.index(None)), writers[0]
    assert (tmp_path / "state.json").read_bytes() == winner.to_bytes()
    taught(winner, 1).save("~/state.json")
    loser.save("~/state.json", overwrite=True)
    assert (tmp_path / "state.json").read_bytes() == loser.to_bytes()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs a Unix")
def test_what_a_killed_save_left_the_next_one_clears(tmp_path):
    path = tmp_path / "state.json"
    path.write_bytes(b"old")
    script = (
        "import os, signal, sys; from bayesprice.sales.replacing import Path, replace_file\n"
        "os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL); replace_file(Path(sys.argv[1]), b'new')"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == b"old"
    assert len(os.listdir(tmp_path)) > 1
    steady().save(path)
    assert os.listdir(tmp_path) == [path.name]


def test_saving_works_where_chmod_is_refused(tmp_path, monkeypatch):
    def refused(*_):
        raise PermissionError(1, "Operation not permitted")

    path = tmp_path / "state.json"
    path.touch(0o600)
    for name in ("chmod", "fchmod", "fchown"):
        monkeypatch.setattr(os, name, refused)
    steady().save(path)
    assert (Pricer.load(path).horizon, path.stat().st_mode & 0o777) == (40, 0o600)


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can give a file away")
def test_saving_keeps_the_owner_and_the_group(tmp_path):
    path = tmp_path / "state.json"
    path.touch()
    os.chown(path, 1234, 5678)
    steady().save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


def test_a_cache_folder_that_others_can_write_is_refused(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.raises(InputError, match="another user can write"):
        bayesprice.cache_compiled_code(tmp_path)


@pytest.mark.slow
def test_with_the_cache_on_a_second_process_compiles_nothing(tmp_path):
    script = """
import sys, bayesprice
from bayesprice.runtime import executables
bayesprice.cache_compiled_code(sys.argv[1])
if sys.argv[2] == "warm":
    executables._compile = None
pricer = bayesprice.Pricer((1, 10), drift="none")
pricer.observe(4, 50)
print(bayesprice.Pricer.from_bytes(pricer.to_bytes()).price())
"""
    cold, warm = (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "cache", run])
        for run in ("cold", "warm")
    )
    assert cold == warm


@pytest.mark.slow
def test_arviz_is_imported_where_no_cache_folder_can_be_made(tmp_path):
    (tmp_path / "file").touch()
    script = (
        "import numpy as np; from bayesprice.diagnostics.arviz_compat import mixing\n"
        "assert mixing(np.random.default_rng(0).normal(size=(4, 200))).r_hat < 1.05"
    )
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "file" / "cache"))
    subprocess.run([sys.executable, "-c", script], env=os.environ | nowhere, check=True)
