"""Each page and form of the console needs what tests/permissions.txt says."""

from metergate.services import sign_ins
from metergate.web.console.routes import ACTIONS, PAGES
from metergate.web.console.visit import View
from tests.support import permissions
from tests.support.console import Console, path_of
from tests.support.every_request import populate

_FIELDS = {"priority": "5", "name": "get_history_data", "value": "3"}


def test_every_page_and_form_needs_its_permissions(admin, monkeypatch, subtests):
    populate(admin)
    admin.post("meters/E1/devices", {"transponder_id": "1"})
    console = Console.signed_in(admin)
    # A form's refusal is shown on the page that it came from, which must need nothing itself.
    fields = _FIELDS | {"csrf": console.proof(), "back": "ACME/blank"}
    pages = list(PAGES)
    monkeypatch.setitem(PAGES, "blank", lambda _: View("base", {}))

    def attempting(kind, pattern):
        path = path_of(pattern)

        def attempt(user):
            monkeypatch.setattr(sign_ins, "user_of", lambda _: user)
            reply = console.get(path) if kind == "PAGE" else console.post(path, **fields)
            return reply.text if reply.status_code == 403 else ""

        return attempt

    for kind, patterns in (("PAGE", pages), ("FORM", ACTIONS)):
        for pattern in patterns:
            with subtests.test(pattern):
                permissions.check(f"{kind} /{pattern}", attempting(kind, pattern))
