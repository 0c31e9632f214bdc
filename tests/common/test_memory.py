"""The memory check under a cgroup, on a mock of the kernel's files."""

import pytest

from lsvcore.common import checks, memory

MIB = 2**20
VERSIONS = {
    1: (
        "5:cpu:/\n4:memory:/job/task\n0::/",
        "memory",
        "limit_in_bytes",
        "usage_in_bytes",
        "total_",
    ),
    2: ("0::/job/task", "", "max", "current", ""),
}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("level", ["job/task", "job", ""], ids=["own", "parent", "container"])
def test_a_cgroups_limit_binds(version, level, tmp_path, monkeypatch):
    membership, mount, limit, use, prefix = VERSIONS[version]
    (tmp_path / "membership").write_text(membership)
    own, limited = tmp_path / mount / "job/task", tmp_path / mount / level
    own.mkdir(parents=True)
    (own / f"memory.{limit}").write_text("max" if version == 2 else str(2**63 - 4096))
    (limited / f"memory.{limit}").write_text(f"{200 * MIB}\n")
    (limited / f"memory.{use}").write_text(f"{150 * MIB}\n")
    (limited / "memory.stat").write_text(f"anon 1\n{prefix}inactive_file {50 * MIB}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    checks.memory(100 * MIB, "this")
    with pytest.raises(ValueError, match="available under the cgroup's limit"):
        checks.memory(101 * MIB, "this")


def test_a_system_with_no_cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "absent")
    assert "cgroup" not in memory.available()[1]
