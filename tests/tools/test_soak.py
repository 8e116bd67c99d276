from collections import Counter

from tools.soak import Result, soak


def test_a_short_soak():
    result = soak("im871a", frames=1500, unplugs=4)
    assert result.faults() == []
    assert (result.received.total(), result.unplugs) == (1500, 4)
    assert result.bursts


def test_the_soak_sees_each_kind_of_fault():
    result = Result({1, 2}, Counter([2, 2, 3]), resident_kb=[0, 9000], descriptors=[9, 10])
    assert len(result.faults()) == 5
