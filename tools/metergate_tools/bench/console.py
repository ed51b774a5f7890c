"""The storage calls of a search and of each console page, as the fleet grows a hundredfold."""

import re
from dataclasses import replace
from unittest.mock import patch

import httpx

from metergate.adapters import aws
from metergate.adapters.locations import LOCATIONS
from metergate.adapters.meters import METERS
from metergate.adapters.search import SEARCH_ENTRIES
from metergate.adapters.store import put_all
from metergate.domain.locations import ServiceLocation
from metergate.domain.search import entries_of
from metergate.services import meters
from metergate.web.console.routes import PAGES
from metergate_tools.bench._cloud import Cloud
from metergate_tools.bench._timing import verdict
from metergate_tools.bench._utility import TENANT, Utility

FLEETS = (1000, 100_000)

_REPORTING = 4
_AT_A_LOCATION = 4
_SEARCHES = ("12 Elm Street", "springfield", "elm 12", "100012-01", "X0000", "0812", "812", "none")


def run() -> bool:
    small, large = map(_calls, FLEETS)
    lines = (
        verdict(f"{path:32} {small[path]} / {large[path]} calls", 0 < large[path] == small[path])
        for path in small
    )
    return all(list(lines))


def _calls(size: int) -> dict[str, int]:
    cloud = Cloud()
    with cloud.installed():
        utility = Utility(cloud, _REPORTING, days=2)
        meter_no = next(iter(utility.meters.values())).meter_no
        stars = {"gateways/*": utility.eagle().mac, "collectors/*": "north"}
        _crowd(meter_no, size - _REPORTING)
        login, http = utility.client.connection, utility.client.http
        page = http.get("/console/")
        [proof] = re.findall(r'name="csrf" value="(\w+)"', page.text)
        form = {"csrf": proof, "user": login.user, "password": login.password}
        reply = http.post("/console/sign-in", data=form, headers=_cookie(page))
        calls = {}
        for path in (*PAGES, "cycles?cycle=1", *(f"meters?q={each}" for each in _SEARCHES)):
            address = f"/console/{TENANT}/{path.replace('*', stars.get(path, meter_no))}"
            http.get(address, headers=_cookie(reply))  # to fill the caches
            with patch.object(aws, "call", wraps=aws.call) as counted:
                http.get(address, headers=_cookie(reply)).raise_for_status()
            calls[path or "(overview)"] = counted.call_count
    return calls


def _cookie(reply: httpx.Response) -> dict[str, str]:
    return {"Cookie": reply.headers["set-cookie"].partition(";")[0]}


def _crowd(model_no: str, count: int) -> None:
    """One town, whose streets have a hundred houses each, in two billing cycles."""
    model = meters.get(TENANT, model_no)
    places = [
        ServiceLocation(
            TENANT,
            f"L{n}",
            address1=f"{n % 100} {f'Oak{n // 100}' if n >= 100 else 'Elm'} Street",
            city="Springfield",
            billing_cycle=str(n % 2 + 1),
            account_number=f"{100_000 + n}-01",
            meter_nos=tuple(f"X{n * _AT_A_LOCATION + m:06}" for m in range(_AT_A_LOCATION)),
        )
        for n in range(count // _AT_A_LOCATION)
    ]
    fleet = [
        replace(model, meter_no=number, transponder_id=None, service_location=place.id)
        for place in places
        for number in place.meter_nos
    ]
    put_all(LOCATIONS, places)
    put_all(METERS, fleet)
    put_all(SEARCH_ENTRIES, set().union(*map(entries_of, places), *map(entries_of, fleet)))
