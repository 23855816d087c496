import pytest

from ofdm_link.files import replacing
from ofdm_link.processes.service import BackOff, ThrottledLog


def test_a_flood_of_warnings_is_one_line_in_ten_seconds_and_stays_one_line(monkeypatch, caplog):
    log = ThrottledLog()
    for now_s in range(11):
        monkeypatch.setattr("time.monotonic", lambda now_s=now_s: now_s)
        log.warn("topic", "a\nb\x1b[2J")
    assert caplog.messages == ["a b [2J", "a b [2J (and 9 more like it)"]


def test_restarts_slow_down_while_a_process_keeps_dying_young():
    back_off = BackOff()
    assert [back_off.delay_s(1.0) for _ in range(9)] == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4, 10, 10])
    assert back_off.delay_s(60.0) == 0.1


def test_a_write_that_fails_leaves_the_old_file_whole(tmp_path):
    def fail_halfway():
        with replacing(tmp_path / "state") as file:
            file.write(b"half")
            raise OSError(28, "No space left on device")

    (tmp_path / "state").write_bytes(b"old")
    with pytest.raises(OSError, match="state"):
        fail_halfway()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"state": b"old"}
