"""`selflens fetch` does without ANTARES's client. Here both ask one stand-in, and must get the same."""

import astropy.units as u
import httpx
from antares_client import search
from astropy.coordinates import Angle, SkyCoord
from brokers.archive_server import ArchiveServer, held
from brokers.mocks import FAST

from broker_plugin import fetch_photometry
from broker_plugin.brokers.locus import packet_of
from broker_plugin.io.alerts.packets import read_packet
from broker_plugin.io.alerts.photometry import curve_from_alerts


def test_a_cone_of_several_pages_is_what_its_own_client_finds(monkeypatch):
    objects = [held(FAST, FAST + k, f"ZTF18aaaaaa{'abcdefgh'[k]}", 30.0, -30 + k / 3600, n_rows=9) for k in range(8)]
    with ArchiveServer(objects) as server:
        url = f"{server.url}/antares/rubin"
        monkeypatch.setattr(search.api_client, "client", httpx.Client(base_url=url))
        loci = search.cone_search(SkyCoord(30, -30, unit="deg"), Angle(6.5, u.arcsec))
        theirs = [curve_from_alerts([read_packet(packet_of(locus))]) for locus in loci]
        ours = fetch_photometry(cone=(30, -30, 6.5), broker="antares", url=url)
    assert [curve.object_id for curve in theirs] == ours["object_id"].unique().tolist() == [*range(FAST, FAST + 7)]
    assert [flux for curve in theirs for flux in curve.flux] == ours["flux"].tolist()
