"""An output replaces an earlier file only once it is whole."""

import errno
import os
import stat
import sys

import pytest
from matplotlib.figure import Figure

from ulvpy._utils.files import replacing
from ulvpy.pl._drawing._canvas import save_figure

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links, pipes, permissions and long paths")


def write(target, text="new", error=None):
    with replacing(target) as draft:
        draft.write_text(text)
        if error is not None:
            raise error


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "picture.svg"
    path.write_text("earlier")
    return path


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_keeps_the_earlier_file_and_leaves_no_other(earlier, error):
    for target in (earlier, earlier.with_name("first.svg")):
        with pytest.raises(type(error)) as raised:
            write(target, error=error)
        assert getattr(raised.value, "filename", str(target)) == str(target)
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["earlier"]


def test_a_picture_that_fails_halfway_keeps_the_earlier_one(earlier):
    figure = Figure()
    figure.gca().set_gid(object())  # Only the SVG writer reads this, once it has begun the file.
    with pytest.raises((AttributeError, TypeError)):
        save_figure(figure, earlier)
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["earlier"]


def test_a_picture_takes_its_format_and_title_from_its_name(tmp_path):
    save_figure(Figure(), tmp_path / "Figure 1.EPS")
    assert b"%%Title: Figure 1.EPS" in (tmp_path / "Figure 1.EPS").read_bytes()


def test_files_written_beside_the_draft_come_along(earlier):
    with replacing(earlier) as draft:
        draft.write_text("new")
        draft.with_name("picture-img0.png").touch()
    assert sorted(os.listdir(earlier.parent)) == ["picture-img0.png", "picture.svg"]


@posix
def test_permissions_are_those_of_a_plain_write(earlier):
    longest = earlier.with_name("x" * 251 + ".png")
    write(longest)
    assert longest.stat().st_mode == earlier.stat().st_mode
    earlier.chmod(0o640)
    write(earlier)
    assert (earlier.read_text(), stat.S_IMODE(earlier.stat().st_mode)) == ("new", 0o640)


@posix
def test_a_link_is_followed_and_a_pipe_is_written_to(earlier):
    link, pipe = earlier.with_name("link.png"), earlier.with_name("pipe.png")
    link.symlink_to(earlier.name)
    write(link)
    assert (link.is_symlink(), earlier.read_text()) == (True, "new")
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe)
        assert reader.read() == "new"


@pytest.mark.skipif(hasattr(os, "geteuid") and os.geteuid() == 0, reason="permissions do not bind this user")
def test_a_read_only_file_is_refused(earlier):
    earlier.chmod(0o444)
    with pytest.raises(PermissionError):
        write(earlier)
    assert earlier.read_text() == "earlier"
