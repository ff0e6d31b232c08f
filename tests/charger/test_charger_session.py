"""Profiles, and the server against a test charger over a real WebSocket."""

import base64
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.exceptions import InvalidStatus

from agents.charger.schedule import FALLBACK, Abilities, Schedule, Supply, profile_for
from agents.charger.server import serving
from agents.charger.session import Charger, profile_fields
from dbtm.errors import InputError
from tests.charger.wallbox import VERSIONS, Wallbox, wait_for

START = 1_800_000_000
SCHEDULE = Schedule(START, 900, (11_000_000, 4_139_999, 4_140_000))
PASSWORD = "sixteen letters!"
supplies = st.builds(Supply, st.integers(100, 400), st.integers(1, 3))
rights = st.integers(0, 50_000_000)


@given(supplies, rights, st.sampled_from("AW"))
def test_a_limit_is_the_highest_step_within_the_right_or_a_pause(supply, milliwatts, unit):
    per_ampere = supply.volts * supply.phases
    watts = Fraction(str(supply.limit(milliwatts, unit))) * (per_ampere if unit == "A" else 1)
    if milliwatts < 6_000 * per_ampere:
        assert watts == 0
    else:
        assert 0 <= Fraction(milliwatts, 1000) - watts < (Fraction(per_ampere, 10) if unit == "A" else 1)


@given(st.lists(rights, max_size=6), st.integers(0, 2), st.integers(1, 8))
def test_whatever_a_charger_can_hold_it_never_passes_a_right_and_ends_in_a_pause(milliwatts, top_level, most_periods):
    box = Wallbox("1.6", "W", top_level, most_periods)
    profile = profile_for(Schedule(START, 900, tuple(milliwatts)), Supply(), Abilities("W", top_level, most_periods))
    for one in (FALLBACK, profile):
        fields = {name: value for name, value in profile_fields(one, "W", Supply()).items() if value is not None}
        assert box.install(one.id, one.level, fields) == "Accepted"
    for slot, right in enumerate([*milliwatts, 0, 0]):
        limits = {box.limit_at(START + 900 * slot + second) for second in (0, 899)}
        assert limits <= {0, Supply().limit(right, "W")}
        if slot < most_periods - 1:
            assert limits == {Supply().limit(right, "W")}


@pytest.fixture
def link():
    charger = Charger("box 1", schedule=SCHEDULE)
    with serving(charger) as url:
        yield charger, url


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("abilities", "limits"),
    [
        ({"unit": "A"}, [15.9, 0, 6, 0]),
        ({"unit": "W"}, [11_000, 0, 4_140, 0]),
        ({"most_periods": 1}, [15.9, 0, 0, 0]),
        ({"says": False, "top_level": 0, "most_periods": 2}, [15.9, 0, 0, 0]),
    ],
)
def test_a_charger_gets_what_it_can_take_and_pauses_after_the_link_drops(link, version, abilities, limits):
    charger, url = link
    with Wallbox(version, **abilities).connected(url) as box:
        wait_for(lambda: charger.obeys and charger.plugged is False)
    wait_for(lambda: charger.plugged is None and not charger.obeys)
    assert [box.limit_at(START + 900 * slot) for slot in range(4)] == limits
    assert box.limit_at(START + 10**8) == 0


@pytest.mark.parametrize("version", VERSIONS)
def test_a_charger_that_restarts_or_reconnects_gets_its_profiles_again(link, version):
    charger, url = link
    with Wallbox(version).connected(url) as box:
        wait_for(lambda: charger.obeys)
        box.profiles.clear()
        box.boot()
        wait_for(lambda: box.limit_at(START) == 15.9)
        second = Wallbox(version)
        second.plugged = True
        with second.connected(url, boot=False):
            wait_for(lambda: charger.plugged and second.limit_at(START) == 15.9)
            assert box.socket.close_code == 1000


@pytest.mark.parametrize("version", VERSIONS)
def test_a_charger_that_ignores_its_profile_is_stopped(link, version):
    charger, url = link
    with Wallbox(version).connected(url) as box:
        box.meter(START, 5_000)
        box.meter(START + 900, 7_750)
        charger.schedule = Schedule(START, 900, (*SCHEDULE.milliwatts, 11_000_000))
        wait_for(lambda: box.limit_at(START + 2_700) == 15.9)
        charger.schedule = SCHEDULE
        wait_for(lambda: box.limit_at(START + 2_700) == 0)
        assert box.stopped == []
        box.meter(START + 1_800, 10_500)
        assert wait_for(lambda: box.stopped) == ["7"]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_charger_that_refuses_its_profile_is_stopped(link, version):
    charger, url = link
    with Wallbox(version).connected(url) as box:
        wait_for(lambda: charger.obeys)
        box.meter(START, 5_000)
        box.refuses, charger.schedule = True, Schedule(START, 900, (0,))
        assert wait_for(lambda: box.stopped) == ["7"]
        assert not charger.obeys


@pytest.mark.parametrize("version", VERSIONS)
def test_bad_messages_do_not_end_the_server(link, version):
    charger, url = link
    for text in (
        "[" * 2**16,
        "{",
        '[2,"1","Nothing",{}]',
        '[2,"2","StatusNotification",{"x":1}]',
        '[2,"3",[],7]',
        "[]",
    ):
        with Wallbox(version).connected(url) as box:
            box.send_raw(text)
    with Wallbox(version).connected(url) as box:
        box.plug(True)
        wait_for(lambda: charger.plugged and box.limit_at(START) == 15.9)


def status_of(url, **options):
    try:
        with Wallbox("1.6").connected(url, **options):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_only_the_named_charger_gets_in(link):
    _, url = link
    assert status_of(url) == 101
    assert status_of(url + "0") == 404
    assert status_of(url, origin="http://localhost") == 403


def test_a_password_is_checked():
    def login(password):
        return {"Authorization": "Basic " + base64.b64encode(f"box:{password}".encode()).decode()}

    with serving(Charger("box"), password=PASSWORD) as url:
        assert status_of(url, additional_headers=login(PASSWORD)) == 101
        assert status_of(url, additional_headers=login(PASSWORD[:-1])) == 401
        assert status_of(url) == 401


def test_a_weak_set_up_is_refused_before_it_listens():
    with pytest.raises(InputError, match="needs the charger's password"), serving(Charger("box"), "not a host"):
        pass
    with pytest.raises(InputError, match="at least 16"), serving(Charger("box"), password="short"):
        pass
