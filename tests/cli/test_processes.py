"""What needs a process of its own: imports, signals, the cache, devices and jobs."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest

import diffnet_jax as dn
from diffnet_jax.cli.cache import use_cache
from diffnet_jax.cli.job import Job, in_step
from diffnet_jax.errors import DiffnetWarning, InputError
from tests.study.helpers import table

# Gloo listens on the address of the host's name; a test must stay on loopback.
ON_LOOPBACK = """
import functools
from jax._src.lib import _jax
from diffnet_jax.cli import main
make = _jax.make_gloo_tcp_collectives
_jax.make_gloo_tcp_collectives = functools.partial(make, hostname="127.0.0.1")
raise SystemExit(main())
"""


@pytest.fixture
def start(tmp_path):
    """Start Python on the CPU alone, with no proxy and none of the caller's JAX settings."""
    started = []

    def start(*arguments, **variables):
        kept = {
            k: v
            for k, v in os.environ.items()
            if not k.startswith("JAX_") and "proxy" not in k.lower()
        }
        started.append(
            subprocess.Popen(
                [sys.executable, *arguments],
                cwd=tmp_path,
                env=kept | {"JAX_PLATFORMS": "cpu"} | variables,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def finish(process):
    out, err = process.communicate(timeout=600)
    return process.returncode, out, err


def test_help_imports_no_numerical_library(start):
    status, out, imports = finish(start("-X", "importtime", "-m", "diffnet_jax", "fit", "--help"))
    assert status == 0
    assert "--reference" in out
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert loaded.isdisjoint({"jax", "numpy", "pandas", "matplotlib"})


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_cleanly(start, tmp_path, stop):
    os.mkfifo(tmp_path / "table.csv")
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    program = (
        "import runpy, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "runpy.run_module('diffnet_jax', run_name='__main__')"
    )
    process = start("-c", program, "fit", "table.csv", "--group", "g", "--out", "result")
    with (tmp_path / "table.csv").open("w"):  # returns once the command is reading
        process.send_signal(stop)
        assert finish(process) == (1, "", "Interrupted. No partial output was left.\n")
    assert not (tmp_path / "result").exists()


def test_devices_and_the_cache_in_a_new_process(start, tmp_path):
    program = (
        "from diffnet_jax.cli.runtime import start_jax\n"
        "print(start_jax('cpu', devices=3).size)\n"
        "import jax\n"
        "jax.jit(lambda x: x + 1)(1)"
    )
    status, out, err = finish(start("-c", program, XDG_CACHE_HOME=str(tmp_path)))
    assert (status, out) == (0, "3\n"), err
    cache = tmp_path / "diffnet-jax"
    assert any(cache.iterdir())
    assert cache.stat().st_mode & 0o777 == 0o700


def test_a_damaged_cache_heals(start, tmp_path):
    program = (
        "from diffnet_jax.cli.cache import use_cache\n"
        "use_cache()\n"
        "import jax\n"
        "print(jax.jit(lambda x: x + 1)(1))"
    )
    assert finish(start("-c", program, XDG_CACHE_HOME=str(tmp_path)))[0] == 0
    entries = list((tmp_path / "diffnet-jax").iterdir())
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:20])
    assert finish(start("-c", program, XDG_CACHE_HOME=str(tmp_path))) == (0, "2\n", "")
    assert min(entry.stat().st_size for entry in entries) > 20


def test_the_users_cache_setting_is_respected(tmp_path):
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    use_cache()
    assert jax.config.jax_compilation_cache_dir == str(tmp_path)


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jax.config.update("jax_compilation_cache_dir", None)
    (tmp_path / "diffnet-jax").mkdir()
    (tmp_path / "diffnet-jax").chmod(0o777)
    with pytest.warns(DiffnetWarning, match="Others can write"):
        use_cache()
    assert jax.config.jax_compilation_cache_dir is None


def job(start, *flags):
    """Two processes, each with its own further flags."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = f"fit --group group --coordinator 127.0.0.1:{port} --processes 2"
    processes = [
        start("-c", ON_LOOPBACK, *f"{shared} --process-id {i} --out out{i} {own}".split())
        for i, own in enumerate(flags)
    ]
    return [finish(process) for process in processes]


@pytest.mark.long
def test_two_processes_give_the_edges_of_one_device(start, tmp_path):
    table().to_csv(tmp_path / "table.csv")
    first, second = job(start, *["table.csv --devices 2"] * 2)
    assert (first[0], second[0]) == (0, 0), first[2] + second[2]
    assert "Wrote" in first[1]
    assert "Wrote" not in second[1]
    assert not Path(tmp_path / "out1").exists()
    spread, alone = dn.io.load(tmp_path / "out0"), dn.fit(table(), "group")
    assert spread.device == "4 x cpu"
    assert (spread.lam, spread.pvalue) == pytest.approx((alone.lam, alone.pvalue), rel=1e-12)
    pd.testing.assert_frame_equal(spread.edges, alone.edges, rtol=1e-5)


@pytest.mark.long
def test_one_refusal_stops_every_process(start, tmp_path):
    table().to_csv(tmp_path / "table.csv")
    first, second = job(start, "table.csv", "absent.csv")
    assert (first[0], second[0]) == (2, 2), first[2] + second[2]
    assert "Process 1 refused" in first[2]
    assert "no file 'absent.csv'" in second[2]
    assert not (tmp_path / "out0").exists()


def test_processes_with_different_inputs_stop(monkeypatch):
    sent = []

    def gather(digest):
        sent.append(digest)
        return [sent[0], digest]

    def arrive(checksum):
        with in_step(Job("127.0.0.1:9", 2, 0)) as facts:
            facts.append(checksum)

    monkeypatch.setattr("diffnet_jax.cli.job._gather", gather)
    arrive("abc")
    arrive("abc")
    with pytest.raises(InputError, match="different input"):
        arrive("abd")
