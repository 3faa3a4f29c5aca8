"""Two local processes on loopback, with JAX's time limits shortened."""

import os
import socket
import subprocess
import sys

import pytest

from structdyn.fit import hosts

PRELUDE = """
import functools, sys, time, jax, numpy as np
from structdyn.core.config.schema import Distributed
from structdyn.engines.xla.mapped import Mapped
from structdyn.fit import hosts

address, me = sys.argv[1], int(sys.argv[2])
jax.distributed.initialize = functools.partial(jax.distributed.initialize, shutdown_timeout_seconds=2)
jax.config.update("jax_num_cpu_devices", 1 + 2 * me)
hosts._GLANCE_MS = 20
hosts.join(Distributed(auto=True) if sys.argv[3] else Distributed(coordinator=address, processes=2, process=me))
"""


def both(script, slurm=False):
    """Each process's exit status and output."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, processes = f"127.0.0.1:{port}", []
    for me in "01":
        environment = os.environ | {"JAX_COORDINATOR_BIND_ADDRESS": address}
        if slurm:
            job = {"JOB_ID": "1", "STEP_NODELIST": "127.0.0.1", "NTASKS": "2", "STEP_NUM_NODES": "2", "LOCALID": "0"}
            environment |= {f"SLURM_{name}": value for name, value in (job | {"PROCID": me}).items()}
            environment["JAX_COORDINATOR_PORT"] = str(port)
        command = [sys.executable, "-c", PRELUDE + script, address, me, "auto" * slurm]
        processes.append(subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True))
    try:
        return [(process.communicate(timeout=120)[1], process.returncode)[::-1] for process in processes]
    finally:
        for process in processes:
            process.kill()


def test_unlike_hosts_exchange_states_and_wait_for_each_other():
    script = """
assert Mapped(lambda x: 2 * x)(np.float64(me)) == 2 * me
time.sleep(me)  # compiles slowly
for sizes in [(5, 0), (3, 6_000_000), (0, 0), (1, 1)]:
    sent = [np.random.default_rng(size).integers(256, size=size, dtype=np.uint8) for size in sizes]
    assert all(map(np.array_equal, hosts.gather(sent[me]), sent))
time.sleep(5 * (1 - me))  # the leader evaluates for longer than JAX waits at the exit
assert me or len(hosts._store().key_value_dir_get_bytes("structdyn")) <= 3
"""
    results = both(script)
    assert [status for status, _ in results] == [0, 0], results


def test_a_process_that_fails_ends_the_others_with_a_reason():
    (first, _), (second, errors) = both("hosts.gather(np.zeros(1, np.uint8)) if me else sys.exit(2)")
    assert (first, second) == (2, 1) and "Process 0 has stopped" in errors


def test_under_slurm_a_task_with_its_own_node_sees_all_its_gpus():
    results = both("assert jax.config.read('jax_cuda_visible_devices') == 'all'", slurm=True)
    assert [status for status, _ in results] == [0, 0], results


@pytest.mark.parametrize("more", [{"SLURM_NTASKS": "8"}, {"JAX_LOCAL_DEVICE_IDS": "1"}])
def test_tasks_that_share_a_node_or_name_their_gpus_are_left_to_jax(more, monkeypatch):
    for name, value in ({"SLURM_NTASKS": "2", "SLURM_STEP_NUM_NODES": "2"} | more).items():
        monkeypatch.setenv(name, value)
    assert hosts._local_device_ids() is None
