"""Replacing a file keeps who may use it, and leaves nothing behind."""

import os
import stat
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import balloc
from balloc._base.atomic import atomic_write, exclusive

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and locks")
as_root = pytest.mark.skipif(
    os.name != "posix" or os.geteuid() != 0, reason="only root can act as other accounts"
)
OWNER, GUEST, GROUP = 5001, 5002, 5003


@pytest.fixture(scope="module")
def plan():
    return balloc.solve(balloc.Problem([60], [50], [[1]])).plan


@pytest.fixture
def open_folder():
    """One that every account can reach and write to, unlike pytest's own."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        yield Path(folder)


@contextmanager
def account(user, groups=(), umask=0o022):
    before = os.getgroups(), os.getegid(), os.umask(umask)
    os.setgroups(groups)
    os.setegid(user)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setgroups(before[0])
        os.setegid(before[1])
        os.umask(before[2])


def access(path):
    found = path.stat()
    return found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)


@as_root
def test_a_plan_keeps_its_owner_group_and_mode_as_far_as_the_writer_may(plan, open_folder):
    plan.save(path := open_folder / "plan.npz")
    os.chown(path, OWNER, GROUP)
    path.chmod(0o640)
    plan.save(path)
    assert access(path) == (OWNER, GROUP, 0o640)
    with account(GUEST, [GROUP]):
        plan.save(path)
    assert access(path) == (GUEST, GROUP, 0o640)
    with pytest.warns(balloc.BallocWarning, match=f"loses its group {GROUP}"), account(GUEST):
        plan.save(path)


def test_the_folder_is_synced_after_the_rename(plan, tmp_path, monkeypatch):
    synced, path = [], tmp_path / "plan.npz"
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, path.exists())))
    plan.save(path)
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


@as_root
@pytest.mark.parametrize("umask", [0o022, 0o077])
@pytest.mark.parametrize("folder_mode", [0o777, 0o1777])
def test_a_second_account_can_take_the_lock(umask, folder_mode, open_folder):
    import fcntl

    open_folder.chmod(folder_mode)
    with account(OWNER, umask=umask), exclusive(open_folder / "state"):
        (lock,) = open_folder.iterdir()
    for _ in range(2):
        with account(GUEST), exclusive(open_folder / "state"), lock.open() as rival:  # noqa: SIM117
            with pytest.raises(BlockingIOError):
                fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
        lock.chmod(0o644)  # as earlier releases left it


def test_a_draft_is_removed_once_its_writer_is_dead(plan, tmp_path):
    path, stranger = tmp_path / "plan.npz", tmp_path / ".notes.0123456789ab.tmp"
    stranger.touch()
    program = (
        "import sys; from balloc._base.atomic import atomic_write\n"
        "with atomic_write(sys.argv[1]): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, path], **pipes) as writer:
        writer.stdout.readline()
        plan.save(path)
        assert len(list(tmp_path.glob(".plan.npz.*"))) == 1
        writer.kill()
    plan.save(path)
    assert set(tmp_path.iterdir()) == {path, stranger}


def test_a_long_name_of_wide_characters(tmp_path):
    with atomic_write(path := tmp_path / ("\N{BAR CHART}" * 62)) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new"


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
@pytest.mark.parametrize("mode", ["ab", "r+b"])
def test_standard_output_that_is_a_file_is_written_on(name, mode, tmp_path):
    (tmp_path / "net").write_text("p min 2 1\nn 1 7\nn 2 -7\na 1 2 0 9 1\n")
    (tmp_path / "link").symlink_to("/dev/stdout")
    (tmp_path / "all").write_text("earlier\n")
    with (tmp_path / "all").open(mode) as out:
        out.seek(0, os.SEEK_END)
        command = [sys.executable, "-m", "balloc", "flow", "net", "--flow", name]
        subprocess.run(command, cwd=tmp_path, stdout=out, check=True)
    assert (tmp_path / "all").read_text().startswith("earlier\ntail,head,flow\n1,2,7\nStatus")


def test_a_plan_is_whole_through_a_descriptor_that_appends(plan, tmp_path):
    plan.save(tmp_path / "direct")
    with (tmp_path / "appended").open("ab") as out:
        plan.save(f"/dev/fd/{out.fileno()}")
    assert (tmp_path / "appended").read_bytes() == (tmp_path / "direct").read_bytes()
