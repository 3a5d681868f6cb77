"""`galerecon batch` on real Dask processes, on loopback."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import psutil
import pytest
from distributed import Client

from galerecon.batch import run
from galerecon.settings.recon import Settings
from galerecon.threads import available_cores
from tests.export.marker import contents, heed_ctrl_c, write_marker_scan

# Workers run this as they start. One dies while it writes a scan named "poison", and once for a scan named "unlucky".
FAULTS = """import os, sys
def die(event, details):
    path = str(details[0]) if event == "open" else ""
    if path.endswith("5.dcm.part"):
        if "unlucky" in path and not os.path.exists(os.environ["DIED"]):
            open(os.environ["DIED"], "w").close()
            os.kill(os.getpid(), 9)
        if "poison" in path:
            os.kill(os.getpid(), 9)
sys.addaudithook(die)
"""
# A worker hangs while it writes its second scan.
STALL = """import sys, time
written = set()
def stall(event, details):
    if event == "open" and str(details[0]).endswith("5.dcm.part") and "x" in str(details[1]):
        written.add(str(details[0]))
        if len(written) == 2:
            open("stalled", "w").close()
            time.sleep(600)
sys.addaudithook(stall)
"""


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    return write_marker_scan(tmp_path_factory.mktemp("raw") / "scan.h5")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a scheduler with two workers."""
    folder = tmp_path_factory.mktemp("cluster")
    common = ["--host", "127.0.0.1", "--scheduler-file", "file.json", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "4GB", "--local-directory", "."]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *common, "--no-dashboard"], cwd=folder)
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        with Client(scheduler_file=folder / "file.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            assert listening(psutil.Process(process.pid) for process in processes) == {"127.0.0.1"}
            address = client.scheduler.address
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def listening(processes):
    return {one.laddr.ip for process in processes for one in process.net_connections() if one.status == "LISTEN"}


def summary(out):
    return list(csv.DictReader((out / "summary.csv").read_text().splitlines()))


def statuses(out):
    return [row["status"] for row in summary(out)]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_bad_file_stops_no_other_and_equal_names_do_not_collide(galerecon, scheduler, raw, tmp_path):
    twin, bad, out = shutil.copy(raw, tmp_path), tmp_path / "bad.h5", tmp_path / "out"
    bad.write_text("not a scan")
    outcome = galerecon("batch", bad, raw, twin, tmp_path / "absent.h5", "-o", out, "--scheduler", scheduler)
    assert (outcome.code, statuses(out)) == (1, ["failed", "done", "done", "failed"])
    assert "2 done, 0 skipped, 2 failed" in outcome.out.splitlines()[-1]
    assert "bad.h5" in outcome.err
    assert summary(out)[0]["input"] == str(bad)
    assert summary(out)[0]["message"]
    for row in summary(out)[1:3]:
        record = json.loads((out / row["folder"] / "recon.json").read_text())
        assert record["inputs"]["raw"]["path"] == row["input"]
        assert (record["settings"]["threads"], record["settings"]["max_memory"]) == (
            max(1, available_cores() // 2),
            3e9,
        )
    assert len(list(out.iterdir())) == 3


def test_running_again_skips_only_what_is_the_same(galerecon, scheduler, raw, tmp_path, monkeypatch):
    def again(*options):
        galerecon("batch", "scan.h5", "-o", "out", "--scheduler", scheduler, "--format", "npy,png", *options)
        return summary(tmp_path / "out")[0]

    monkeypatch.chdir(tmp_path)  # not the workers' directory
    shutil.copy(raw, "scan.h5")
    assert again()["status"] == "done"
    galerecon("recon", "scan.h5", "-o", "alone", "--format", "npy")
    np.testing.assert_allclose(np.load("out/scan/image.npy"), np.load("alone/image.npy"), atol=1e-6)
    before = contents(tmp_path / "out/scan")
    os.utime("scan.h5", (1, 1))
    assert again("--threads", 4, "--format", "png,npy")["status"] == "skipped"
    assert "another --matrix" in again("--matrix", 16)["message"]
    write_marker_scan(tmp_path / "scan.h5", name="Other")
    assert "has changed" in again()["message"]
    assert contents(tmp_path / "out/scan") == before
    assert again("--overwrite")["status"] == "done"
    (tmp_path / "out/scan/image.npy").unlink()
    assert "no longer whole" in again()["message"]


def test_an_anonymous_batch_names_no_input(galerecon, scheduler, raw, tmp_path):
    files, out = (shutil.copy(raw, tmp_path / "Nowak.h5"), tmp_path / "Nowak_lost.h5"), tmp_path / "out"
    for status in ("done", "skipped"):
        galerecon("batch", *files, "-o", out, "--scheduler", scheduler, "--anonymize")
        assert statuses(out) == [status, "failed"]
        assert not any("Nowak" in name or b"Nowak" in data for name, data in contents(out).items())


def test_an_anonymous_batch_tells_groups_apart_and_names_none(galerecon, scheduler, raw, tmp_path):
    def again(group):
        galerecon(
            "batch", copy, "-o", out, "--scheduler", scheduler, "--anonymize", "--format", "npy", "--group", group
        )
        assert not any(b"Nowak" in data or b"Brien" in data for data in contents(out).values())
        return summary(out)[0]

    copy, out = shutil.copy(raw, tmp_path), tmp_path / "out"
    with h5py.File(copy, "r+") as file:
        file.copy("dataset", "Nowak")
        file.move("dataset", "O'Brien")
    assert "--group" in again("Nowak2")["message"]
    assert [again("Nowak")["status"] for _ in range(2)] == ["done", "skipped"]
    assert "another --group" in again("O'Brien")["message"]


def test_a_local_cluster_stays_on_loopback_and_a_killed_worker_loses_no_scan(raw, tmp_path):
    files, out = (
        [shutil.copy(raw, tmp_path / f"{name}.h5") for name in ("unlucky", "other", "poison")],
        tmp_path / "out",
    )
    (tmp_path / "faults.py").write_text(FAULTS)
    environment = os.environ | {
        "DIED": str(tmp_path / "died"),
        "DASK_DISTRIBUTED__WORKER__PRELOAD": json.dumps([str(tmp_path / "faults.py")]),
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",  # fewer restarts make the test quicker
    }
    command = [sys.executable, "-m", "galerecon", "batch", *files, "-o", out, "--workers", "2", "--max-memory", "4GB"]
    with psutil.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as batch:
        wait_until(lambda: batch.poll() is not None or (out / "summary.csv").exists())
        addresses = listening([batch, *batch.children(recursive=True)])
        _, errors = batch.communicate()
    assert addresses == {"127.0.0.1"}
    assert (tmp_path / "died").exists()
    assert (batch.returncode, statuses(out)) == (1, ["done", "done", "failed"])
    assert "died" in summary(out)[2]["message"]
    assert "Traceback" not in errors
    assert contents(out / "unlucky").keys() == contents(out / "other").keys()
    assert json.loads((out / "other/recon.json").read_text())["settings"]["max_memory"] == 2e9
    assert len(list(out.rglob("*.dcm"))) == 18
    assert sorted(path.name for path in out.iterdir()) == ["other", "summary.csv", "unlucky"]


def test_the_summary_is_true_at_any_moment_and_ctrl_c_leaves_nothing_hidden(raw, tmp_path):
    files, out = [shutil.copy(raw, tmp_path / f"{name}.h5") for name in "ab"], tmp_path / "out"
    (tmp_path / "stall.py").write_text(STALL)
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PRELOAD": json.dumps([str(tmp_path / "stall.py")])}
    command = [sys.executable, "-m", "galerecon", "batch", *files, "-o", out, "--workers", "1"]
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "start_new_session": True, "preexec_fn": heed_ctrl_c}
    with subprocess.Popen(command, env=environment, **options) as batch:
        try:
            wait_until(lambda: (tmp_path / "stalled").exists() and "done" in statuses(out))
            assert len(list(out.rglob(".*"))) >= 1
            os.killpg(batch.pid, signal.SIGINT)
            assert batch.wait(60) == 130
        finally:
            batch.kill()
        assert b"Traceback" not in batch.stderr.read()
    assert sorted(statuses(out)) == ["done", "unfinished"]
    assert (len(list(out.iterdir())), list(out.rglob(".*"))) == (2, [])


def test_a_stopped_batch_stops_its_scans_on_a_running_cluster(scheduler, raw, tmp_path):
    def stop(outcome):
        wait_until(lambda: list(tmp_path.glob("scan/.*")))
        raise KeyboardInterrupt

    endless = Settings.of({"method": "tv", "iterations": 100_000, "matrix": 64})
    with pytest.raises(KeyboardInterrupt):
        run([raw, tmp_path / "absent.h5"], tmp_path, endless, scheduler=scheduler, progress=print, report=stop)
    assert statuses(tmp_path) == ["unfinished", "failed"]
    wait_until(lambda: not (tmp_path / "scan").exists())


def test_what_an_earlier_run_finished_is_never_called_unfinished(galerecon, scheduler, raw, tmp_path, monkeypatch):
    def submit(*arguments, **options):
        seen.append(statuses(tmp_path))
        return original(*arguments, **options)

    galerecon("batch", raw, "-o", tmp_path, "--scheduler", scheduler)
    seen, original = [], Client.submit
    monkeypatch.setattr(Client, "submit", submit)
    galerecon("batch", raw, tmp_path / "absent.h5", "-o", tmp_path, "--scheduler", scheduler)
    assert seen[0] == ["skipped", "unfinished"]


def test_a_link_that_leads_nowhere_fails_the_batch_and_no_other_scan(galerecon, scheduler, raw, tmp_path):
    (tmp_path / "study").mkdir()
    for name, target in {"linked": raw.parent, "unmounted": tmp_path / "absent"}.items():
        (tmp_path / "study" / name).symlink_to(target)
    outcome = galerecon("batch", tmp_path / "study", "-o", tmp_path / "out", "--scheduler", scheduler)
    assert (outcome.code, statuses(tmp_path / "out")) == (1, ["done", "failed"])
    assert "unmounted: It may hold scans, but its link cannot be followed" in outcome.err


def test_workers_and_scheduler_exclude_each_other(galerecon, scheduler, raw, tmp_path):
    assert galerecon("batch", raw, "-o", tmp_path, "--workers", 2, "--scheduler", scheduler).code == 2
