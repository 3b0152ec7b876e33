"""Real processes: local workers, a Dask cluster on this machine, and what happens when they are stopped."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress

import pytest
from invented import many, write

import epithresh as et
from epithresh.planning.atlas import cluster
from epithresh.planning.atlas.runners import Runner
from epithresh.planning.atlas.store import FOLDER
from epithresh.planning.atlas.work import Task

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends signals")
COUNT = 20


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write(tmp_path_factory.mktemp("data"), many(COUNT))


@pytest.fixture(scope="module")
def expected(study):
    return et.atlas(study, workers=1).to_dict()


@contextmanager
def started(*arguments, **options):
    """A Python process in a group of its own, which ends with the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, start_new_session=True, **options) as run:
        try:
            yield run
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(run.pid, signal.SIGKILL)


def command(study, output, *more):
    return started("-m", "epithresh", "atlas", study, "-o", output, "--json", "--workers", 2, *more)


def until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def saved(output):
    return len(list((output / FOLDER).glob("*.json")))


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("how", ["kill", "ctrl-c"])
def test_a_stopped_run_leaves_no_process_and_resumes(study, expected, tmp_path, how):
    with command(study, tmp_path) as run:
        until(lambda: saved(tmp_path) >= 2)
        children = psutil.Process(run.pid).children(recursive=True)
        run.kill() if how == "kill" else os.killpg(run.pid, signal.SIGINT)
        _, errors = run.communicate(timeout=60)
        until(lambda: all(map(ended, children)))
    if how == "ctrl-c":
        assert run.returncode == 130
        assert errors.splitlines() == [
            "Stopped. The finished countries are saved: run the same command again to go on."
        ]
    finished, result = saved(tmp_path), et.atlas(study, tmp_path, workers=1)
    assert len(result.reused) == finished < COUNT
    assert result.to_dict() == expected


def test_a_script_without_a_main_guard_survives_a_dead_worker(study, expected, tmp_path):
    script = f"import epithresh as et\nprint('once')\net.atlas({str(study)!r}, {str(tmp_path)!r}, workers=2)"
    (tmp_path / "script.py").write_text(script)
    with started(tmp_path / "script.py") as run:
        until(lambda: saved(tmp_path) >= 2)
        max(psutil.Process(run.pid).children(), key=lambda child: child.cpu_times().user).kill()
        assert saved(tmp_path) < COUNT
        assert run.communicate(timeout=180) == ("once\n", "")
    assert json.loads((tmp_path / "atlas.json").read_text()) == expected


def test_a_second_run_into_a_folder_waits_for_the_first(study, expected, tmp_path, capsys):
    with command(study, tmp_path, "--workers", 1) as run:
        until(lambda: saved(tmp_path))
        second = et.atlas(study, tmp_path, workers=1)
        assert json.loads(run.communicate(timeout=60)[0]) == second.to_dict() == expected
    assert second.computed == ()
    assert "Waiting for another run" in capsys.readouterr().err


def test_only_a_country_that_kills_its_worker_fails():
    class Fragile(Runner):
        """BAD takes the whole first batch with it."""

        def capacity(self):
            return 3

        def submit(self, task):
            batch.append(task.iso3)
            future = Future()
            future.set_result(task)
            return future

        def result(self, future):
            dead = "BAD" in batch and (len(batch) <= 3 or future.result().iso3 == "BAD")
            return None if dead else "done"

    batch, tasks = [], [Task(code, code, None, None) for code in ("ONE", "BAD", "TWO", "LAST")]
    found = {task.iso3: outcome for task, outcome in Fragile().outcomes(iter(tasks))}
    assert found.pop("BAD").country.status == "failed"
    assert found == {"ONE": "done", "TWO": "done", "LAST": "done"}


def test_a_cluster_gives_the_same_numbers_even_if_a_worker_is_lost(study, expected, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    file = tmp_path / "scheduler.json"

    def worker(stack, path=None):
        environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
        options = ("--no-nanny", "--nthreads", 1, "--local-directory", tmp_path, *local)
        return stack.enter_context(started("-m", "dask", "worker", address, *options, env=environment, **quiet))

    with ExitStack() as stack:
        stack.enter_context(started("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", file, *local, **quiet))
        address = json.loads(until(lambda: file.exists() and file.read_text()))["address"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.2)
            with pytest.raises(et.InputError, match="has no workers"):
                et.atlas(study, scheduler=address)

        first, _ = worker(stack), worker(stack)
        client.wait_for_workers(2, timeout=180)
        assert et.atlas(study, scheduler=address).to_dict() == expected
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        with command(study, tmp_path / "out", "--scheduler", address) as run:
            until(lambda: saved(tmp_path / "out") >= 2)
            first.kill()
            assert saved(tmp_path / "out") < COUNT
            assert json.loads(run.communicate(timeout=180)[0]) == expected

        for text, message in (("__version__ = '0.0.1'", "has epithresh 0.0.1"), ("raise ImportError", "cannot import")):
            other = tmp_path / message.split()[0]
            other.mkdir()
            (other / "epithresh.py").write_text(text)
            with ExitStack() as own:
                until(lambda: len(client.nthreads()) == 1)
                worker(own, other)
                client.wait_for_workers(2, timeout=180)
                with pytest.raises(et.InputError, match=message):
                    et.atlas(study, scheduler=address)


def test_a_scheduler_that_cannot_be_used(study, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    for given, message in ((address, "no scheduler answers"), (" ", "empty"), ("tcp://127.0.0.1:x", "cannot connect")):
        with pytest.raises(et.InputError, match=message):
            et.atlas(study, tmp_path / "out", scheduler=given)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(et.InputError, match=r"epithresh\[cluster\]"):
        et.atlas(study, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
