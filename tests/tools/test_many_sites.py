from tests.support.programs import system_program
from tools import many_sites


def test_nothing_is_lost_or_stored_twice_when_a_decoder_is_killed(tmp_path):
    system_program("mosquitto")
    outcome = many_sites.run(tmp_path, meters=300, rounds=8)
    assert outcome.passed, outcome
    assert sum(outcome.stored_by_decoder) == 2400
    assert min(outcome.stored_by_decoder) > 800
