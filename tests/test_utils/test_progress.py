"""The time left, on a clock of the test's own."""

from types import SimpleNamespace

from sklearn_qfd._utils import progress


def test_waiting_for_a_turn_does_not_count_as_slow_work(monkeypatch, capsys):
    clock = iter([0, 60, 63])  # the start, then the ends of the first two steps
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock.__next__))
    tick = progress.progress("tuning", 12, True)
    tick(1)
    tick(1)
    first, second = capsys.readouterr().out.splitlines()
    assert "left" not in first
    assert second.endswith("0:00:30 left")
