"""The objects of docs/real-objects.md, read and searched with no options."""

import pytest

from broker_plugin import search_object
from broker_plugin.report.words import lone_width_days


def test_asassn_14kos_flares_come_out_with_their_period(shared):
    found = search_object(shared / "known" / "asassn14ko.csv")
    assert 110 <= found.period_days <= 115
    assert found.fap < 0.01
    assert found.flares_seen >= 5


def test_spikey_is_one_flare_and_not_a_period(shared):
    found = search_object(shared / "known" / "spikey_kepler.csv")
    assert not found.is_candidate
    assert (found.flares_seen, found.period_days, found.next_flare_mjd) == (1, None, None)
    assert any("one flare" in veto for veto in found.vetoes)
    assert found.strongest_flare_mjd == pytest.approx(55762.9, abs=1)
    assert 5 < found.strongest_flare_width_days < 12
    summary = " ".join(str(found).split())
    assert f"(MJD {found.strongest_flare_mjd:.1f}), {lone_width_days(found.result):.1f} days wide" in summary
    assert "Period none found" in summary
