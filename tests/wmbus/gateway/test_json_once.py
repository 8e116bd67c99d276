from tests.support.stores import water
from wmbus import decode
from wmbus.gateway.json_once import json_of


def test_each_telegram_has_its_own_json_and_it_is_made_once():
    first, second = (decode(water(m3)[0]) for m3 in (1, 2))
    assert json_of(first) is json_of(first)
    assert [json_of(each) for each in (second, first)] == [second.to_json(), first.to_json()]
