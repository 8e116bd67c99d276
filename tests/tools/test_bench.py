"""The benchmark must compare like with like. Its figures are never judged here."""

import pytest

from tools.bench import contenders, workloads
from tools.bench.report import Report
from tools.bench.timing import race


def test_the_first_annex_frame_is_the_one_in_the_standard():
    (sample,) = workloads.annex(1)
    assert sample.frame.hex().upper() == (
        "2E4493157856341233037A2A0020255923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3"
    )


def test_no_frame_comes_twice():
    samples = workloads.annex(300) + workloads.mixed_fleet(50, 3)
    assert len({sample.frame for sample in samples}) == len(samples)


def test_a_peer_is_timed_only_on_what_it_reads():
    readable, profile_b = workloads.annex(2), workloads.annex(2, security_mode=7)
    for peer in (contenders.rust_parser, contenders.python_parser):
        assert peer(readable + profile_b).samples == readable


def test_a_misread_frame_ends_the_benchmark():
    (sample,) = workloads.annex(1)
    with pytest.raises(SystemExit, match="misread"):
        contenders.ours([sample._replace(first_value=0)], to_json=False)


def test_a_contender_without_samples_gets_no_time():
    fleet = workloads.mixed_fleet(50, 1)
    entered = {"ours": contenders.ours(fleet, to_json=True), "peer": contenders.rust_parser([])}
    assert race(entered, 1).keys() == {"ours"}


def test_a_missed_goal_is_shown_as_missed():
    report = Report()
    report.at_least("speed", 2.99, 3, "times")
    report.at_most("memory", 49, 50, "MB")
    assert "| speed | 2.99 times | at least 3 | **missed** |" in report.markdown()
    assert "| memory | 49.00 MB | at most 50 | met |" in report.markdown()
