"""A scene of the integrity benchmark in which a wrong attitude fits temptingly well."""

from pathlib import Path


def test_bursts_on_three_signals_are_not_blamed_on_sound_ones(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    from integrity import WRONG_M, run

    _, error_m, _, accepted = run(857).outcomes.T
    assert accepted.any() and error_m[accepted > 0].max() < WRONG_M
