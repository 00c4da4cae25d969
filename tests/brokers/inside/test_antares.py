import pytest
from antares_devkit import utils
from antares_devkit.models import DevKitLocus
from brokers.mocks import BINARY, SINGLE, as_locus, few_packets, flare_mjd, packet_near, real_packets, shared_with_ztf

from filters.antares.filter import SelfLens


def locus_of(object_id):
    return DevKitLocus.model_validate(as_locus([packet.record() for packet in few_packets(object_id)]))


@pytest.fixture
def selflens():
    return SelfLens()


def test_real_packets_pass(selflens, shared):
    for packet in real_packets(shared):
        locus = DevKitLocus.model_validate(as_locus([packet]))
        assert (selflens.run(locus).status, locus.tags) == ("Succeeded", set())
    assert selflens.adapter.counts == {"none": len(real_packets(shared))}


def test_a_binary_is_tagged_with_only_declared_properties(selflens, searched_period):
    locus = locus_of(BINARY)
    report = utils.filter_report(selflens, locus)
    assert report["new_tags"] == ["selflens_candidate"]
    assert locus.properties["selflens_period_days"] == searched_period[BINARY]
    assert locus.properties["selflens_object_id"] == str(BINARY)
    declared = {one["name"]: one["type"] for one in utils.locus_property_generator([SelfLens])}
    assert {name: type(value).__name__ for name, value in locus.properties.items()}.items() <= declared.items()


def test_a_single_is_left_alone_unless_it_was_a_candidate(selflens):
    locus = locus_of(SINGLE)
    assert (selflens.run(locus).status, locus.tags, locus.properties) == ("Succeeded", set(), {})
    locus.tag("selflens_candidate")
    selflens.run(locus)
    assert (locus.properties["selflens_label"], locus.properties["selflens_status"]) == ("none", "ok")


def test_a_watched_flare_is_tagged(watch_list, watched):
    class Watching(SelfLens):
        WATCH_LIST = str(watch_list)

    locus = DevKitLocus.model_validate(as_locus([packet_near(flare_mjd(4)).record()]))
    Watching().run(locus)
    assert locus.tags == {"selflens_candidate", "selflens_flare"}
    assert locus.properties["selflens_period_days"] == watched.period_days


def test_a_watched_object_gets_a_tag_of_its_own_until_it_lapses(list_of_two_flares, selflens):
    class Watching(SelfLens):
        WATCH_LIST = list_of_two_flares

    locus = DevKitLocus.model_validate(as_locus([packet_near(flare_mjd(2) + 200).record()]))
    assert utils.filter_report(Watching(), locus)["new_tags"] == ["selflens_watch"]
    assert (locus.properties["selflens_is_watch"], locus.properties["selflens_watch_score"]) == (1, 4.0)
    locus = locus_of(SINGLE)
    locus.tag("selflens_watch")
    selflens.run(locus)
    assert locus.properties["selflens_is_watch"] == 0


def test_the_ztf_years_make_the_candidate(selflens, searched_period):
    record, older = shared_with_ztf()
    selflens.run(locus := DevKitLocus.model_validate(as_locus([record], older)))
    assert locus.properties["selflens_period_days"] == searched_period[BINARY]


def test_bad_alerts_do_not_raise(selflens):
    wrong_type, empty = locus_of(SINGLE), locus_of(SINGLE)
    wrong_type.alert.properties["lsst_diaSource_psfFlux"] = "bright"
    for alert in empty.alerts:
        alert.properties, alert.non_persistent_properties = {"ant_survey": 4}, {}
    assert [selflens.run(locus).status for locus in (wrong_type, empty)] == ["Succeeded"] * 2
    assert selflens.adapter.counts == {"bad_packet": 2}
