import sys

import pytest

from aoitorch.support import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")


@pytest.mark.parametrize(
    ("membership", "top", "file", "unlimited"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max", "max"),
        ("3:cpu:/other\n2:memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes", 2**63),
    ],
)
def test_the_limit_of_a_slurm_job_counts(membership, top, file, unlimited, tmp_path, monkeypatch):
    limits = {"slurm/job_7/step_0": unlimited, "slurm/job_7": 10**8, "slurm": 10**9, "other": 1}
    for group, limit in limits.items():
        (tmp_path / top / group).mkdir(parents=True, exist_ok=True)
        (tmp_path / top / group / file).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup", raising=False)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path, raising=False)
    assert memory.available() == 10**8
    with pytest.raises(ValueError, match=r"needs about 0.2 GB of memory, and there is 0.1 GB"):
        memory.require(2e8, "the job", "lower it")
