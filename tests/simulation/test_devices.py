"""A seed gives the same result on one device, on two, and on two hosts."""

import json
import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import bayesprice
from bayesprice.simulation import find_market, sharding
from bayesprice.simulation.catalogue import MARKETS
from bayesprice.simulation.sharding import sharded_round

SEASON = {"market": "log-linear:best_price=0.3..2", "policy": "myopic", "runs": 4099, "periods": 8, "seed": 3}

HOST = """
import json, sys
import jax
address, rank, season = sys.argv[1:]
jax.distributed.initialize(
    address, num_processes=2, process_id=int(rank), coordinator_bind_address=address,
    cluster_detection_method="deactivate", initialization_timeout=120,
)
import bayesprice
assert jax.device_count() == 2 * jax.local_device_count()
print(bayesprice.simulate(**json.loads(season)).to_json())
"""


@pytest.fixture(scope="module")
def on_one_device():
    return bayesprice.simulate(**SEASON).to_dict()["policies"][0]


def assert_same(output, expected):
    (policy,) = json.loads(output.splitlines()[-1])["policies"]
    for key in expected.keys() - {"policy"}:
        np.testing.assert_allclose(policy[key], expected[key], rtol=1e-4, err_msg=key)


def test_the_command_on_two_devices(on_one_device):
    flags = [f"--{name}={value}" for name, value in SEASON.items()]
    env = {**os.environ, "JAX_NUM_CPU_DEVICES": "2"}
    command = [sys.executable, "-m", "bayesprice", "simulate", *flags, "--format=json"]
    assert_same(subprocess.check_output(command, env=env, text=True), on_one_device)


@pytest.mark.slow
def test_two_hosts_on_loopback(on_one_device):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    env = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    hosts = [
        subprocess.Popen(
            [sys.executable, "-c", HOST, address, str(rank), json.dumps(SEASON)],
            stdout=subprocess.PIPE,
            env={**env, "JAX_PLATFORMS": "cpu"},
            text=True,
        )
        for rank in range(2)
    ]
    try:
        for host in hosts:
            assert_same(host.communicate(timeout=300)[0], on_one_device)
    finally:
        for host in hosts:
            host.kill()


def test_a_block_fits_the_devices_memory():
    def block(market, gigabytes):
        device = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 1e9})
        return sharding._block_size(10**6, (device,), find_market(market))

    assert block("paper", 16) > block("stock", 16) > 1.8 * block("stock", 8)
    assert block("stock", 16) * sharding.bytes_per_run(find_market("stock")) < 8e9


@pytest.mark.slow
def test_float32_gives_the_totals_of_float64():
    assert not find_market("poisson").needs_float64
    assert find_market("poisson:intercept=12").needs_float64
    single = bayesprice.simulate("poisson", "look-ahead", runs=64, periods=50)["look-ahead"].season_totals
    with jax.enable_x64(True):
        double = bayesprice.simulate("poisson", "look-ahead", runs=64, periods=50)["look-ahead"].season_totals
    assert np.median(np.abs(single / double - 1)) < 1e-5


QUICK = ("paper", "logistic")


@pytest.mark.parametrize(
    "market", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in MARKETS if name not in QUICK)]
)
def test_it_lowers_for_cuda(market):
    program, found = sharded_round(tuple(jax.devices()), 64, 10, False), find_market(market)
    with jax.enable_x64(found.needs_float64):
        arguments = jax.tree.map(
            np.asarray, (bayesprice.policies.look_ahead(), found, *np.uint32([0, 64, 0]))
        )
        exported = jax.export.export(program, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module()
