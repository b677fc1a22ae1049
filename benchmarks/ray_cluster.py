"""A sweep on a real two-node Ray cluster, checked against one process. Linux; needs the ray extra.

Ray contacts cloud metadata and DNS addresses by default. So this runs itself in new network and
process namespaces: nothing but loopback is reachable, and every Ray process ends with it.
"""

import csv
import fcntl
import os
import secrets
import socket
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

SWEEP = "evaluate -m algo=wit_borl,marked.yaml env.N=3 env.T=1000 runs=5 first_run=0,5"
MARKED = """
import pathlib, ray
from aoitorch.policies import Forecast

class Marked(Forecast):
    def reset(self, context):
        super().reset(context)
        if ray.is_initialized():
            pathlib.Path(f"node-{ray.get_runtime_context().get_node_id()}").touch()
"""
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def confine():
    if [name for _, name in socket.if_nameindex()] != ["lo"] or os.getpid() != 1:
        sys.exit("not confined to loopback: run this script without arguments")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sh22x", b"lo", IFF_UP))


def sweep(folder, *keys):
    command = [sys.executable, "-m", "aoitorch", *SWEEP.split(), "reference=none"]
    subprocess.run([*command, f"hydra.sweep.dir={folder}", *keys], check=True, timeout=900)
    with Path(folder, "comparison.csv").open() as file:
        return list(csv.DictReader(file))


def main(home):
    os.chdir(home)
    os.environ.update(HOME=home, RAY_TMPDIR=home, WANDB_MODE="offline")
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")
    Path("ray_bootstrap_config.yaml").write_text("{}\n")
    Path("marked.py").write_text(MARKED)
    Path("marked.yaml").write_text("_target_: marked.Marked\n")
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    from ray.cluster_utils import Cluster  # Ray reads those variables as it is imported

    # Ray's own way to run several nodes on one machine; `ray start` joins none in loopback mode.
    cluster, node = Cluster(), {"num_cpus": 1, "object_store_memory": 200_000_000}
    for _ in range(2):
        cluster.add_node(include_dashboard=False, **node)
    os.environ["RAY_ADDRESS"] = cluster.address
    on_ray, alone = sweep("on_ray", "hydra/launcher=ray_cluster"), sweep("alone")
    nodes = len(list(Path().glob("node-*")))
    print(f"\nJobs ran on {nodes} nodes. The comparisons are equal: {on_ray == alone}")
    sys.exit(nodes != 2 or on_ray != alone)


if __name__ == "__main__":
    if sys.argv[1:] != ["confined"]:
        unshare = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
        unshare += ["--map-root-user"] * (os.geteuid() != 0)
        os.execvp("unshare", [*unshare, sys.executable, __file__, "confined"])
    confine()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        main(scratch)
