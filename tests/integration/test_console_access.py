"""Who gets into the console, and for how long. The walks take every address from its tables."""

import pytest

from metergate.domain import guesses
from metergate.domain.access import Permission
from metergate.web.console.routes import ACTIONS, PAGES
from tests.support.console import Console, path_of, text, tree
from tests.support.every_request import populate
from tests.support.messages import PASSWORD, acting_as, new_user

_FIELDS = {"priority": "5", "name": "esm.maxBackfillDays", "value": "3"}


def _is_signed_in(console):
    return text(console.get("meters"), "//h1") == "Meters"


def _stored(stack):
    return [i for table in stack.dump().values() for i in table if i["kind"]["S"] != "guesses"]


def test_signing_in_leads_to_the_page_that_was_asked_for(admin):
    console = Console(admin)
    form = console.get("meters", q="A&B")
    anonymous = dict(console.http.cookies)

    page = console.sign_in(form, user="ADMIN")

    assert str(page.url) == f"{console.root}ACME/meters?q=A%26B"
    assert dict(console.http.cookies) != anonymous
    cookie = page.history[0].headers["set-cookie"]
    assert cookie.startswith("__Host-")
    assert {"Secure", "HttpOnly", "SameSite=Lax", "Path=/"} <= set(cookie.split("; "))


@pytest.mark.parametrize("back", ["//else.test", "https://else.test", "A/../../..", "A/%2e%2E/x"])
def test_signing_in_never_leads_out_of_the_console(admin, back):
    console = Console(admin)
    fields = {"csrf": console.proof(), "user": "admin", "password": PASSWORD, "back": back}
    assert console.post("/sign-in", **fields).headers["location"] == "/live/console/"


def test_a_wrong_password_gets_the_form_again_and_guesses_are_slowed(admin, frozen, monkeypatch):
    monkeypatch.setattr(guesses, "MAX_GUESSES", 3)
    console = Console(admin)
    first = console.sign_in(password="not the password")
    statuses = {console.sign_in(password=f"guess {n}").status_code for n in range(5)}

    assert "user name or password is wrong" in text(first)
    assert "www-authenticate" not in first.headers
    assert statuses == {403, 429}
    assert not _is_signed_in(console)


def test_signing_in_needs_the_form_that_this_browser_was_given(admin):
    console, credentials = Console(admin), {"user": "admin", "password": PASSWORD}
    theirs = Console(admin).proof()

    assert console.post("/sign-in", csrf=theirs, **credentials).status_code == 403
    console.get("/")
    assert console.post("/sign-in", csrf=theirs, **credentials).status_code == 403
    assert not _is_signed_in(console)


def test_signing_out_ends_the_session_even_for_a_copy_of_the_cookie(admin):
    console, copy = Console.signed_in(admin), Console(admin)
    copy.http.cookies = console.http.cookies
    assert _is_signed_in(copy)

    console.press(console.get(), "Sign out")

    assert not _is_signed_in(console)
    assert not _is_signed_in(copy)


def test_a_session_lasts_twelve_hours_and_its_token_is_kept_nowhere(stack, admin, frozen, log):
    console = Console.signed_in(admin)
    [token] = console.http.cookies.values()
    frozen.advance(hours=12, seconds=-1)
    assert _is_signed_in(console)
    assert token not in f"{stack.dump()} {log.getvalue()} {console.get().text}"
    frozen.advance(seconds=1)
    assert not _is_signed_in(console)


def test_a_lost_permission_a_new_password_and_a_deletion_hold_at_once(admin):
    console = Console.signed_in(new_user(admin, "north", ["Get Meter", "Operate"]))
    assert console.get("backfill").status_code == 200

    admin.patch("/users/north", {"permissions": ["Get Meter"]})
    assert console.get("backfill").status_code == 403
    assert "Backfill" not in text(console.get(), "//nav")

    admin.patch("/users/north", {"password": "another long password"})
    assert not _is_signed_in(console)

    console.sign_in(password="another long password")
    assert _is_signed_in(console)
    admin.delete("/users/north")
    assert not _is_signed_in(console)


def test_every_page_and_action_refuses_all_but_its_own_users(stack, admin):
    populate(admin)
    admin.post("/tenants", {"id": "OTHER"})
    stranger = Console(admin)
    powerless = Console.signed_in(new_user(admin, "north", []))
    outsider = Console.signed_in(new_user(admin, "south", list(Permission), ["OTHER"]))
    proofs = {each: each.proof() for each in (stranger, powerless, outsider)}
    before = _stored(stack)

    for path in map(path_of, PAGES):
        assert text(stranger.get(path), "//h1") == "Sign in", path
        assert outsider.get(path).status_code == 403, path
        assert powerless.get(path).status_code == (200 if path in ("", "password") else 403), path
    assert not tree(powerless.get()).xpath("//table | //*[contains(@class, 'card tile')]")
    for path in map(path_of, ACTIONS):
        replies = [each.post(path, csrf=proof, **_FIELDS) for each, proof in proofs.items()]
        assert replies[0].headers["location"].startswith("/live/console/sign-in"), path
        own = 400 if path == "change-password" else 403  # it needs the present password instead
        assert [each.status_code for each in replies[1:]] == [own, 403], path
    assert _stored(stack) == before


def test_no_action_is_taken_for_a_form_from_elsewhere(stack, admin):
    populate(admin)
    console, theirs = Console.signed_in(admin), Console.signed_in(admin).proof()
    own, before = console.proof(), _stored(stack)

    for path in [*map(path_of, ACTIONS), "/sign-out"]:
        for proof, site in (("", "same-origin"), (theirs, "same-origin"), (own, "cross-site")):
            reply = console.post(path, {"Sec-Fetch-Site": site}, csrf=proof, **_FIELDS)
            assert (reply.status_code, "out of date" in reply.text) == (403, True), path
        assert console.get(path).status_code == 404, path
    assert _stored(stack) == before


def test_the_root_is_a_tenant_that_the_user_sees(admin):
    admin.post("/tenants", {"id": "OTHER"})
    console = Console.signed_in(new_user(acting_as(admin, tenant="OTHER"), "south", ["Get Meter"]))
    for root in (console.root, console.root.rstrip("/")):
        page = console.http.get(root)
        assert "ACME" not in page.text
        assert str(console.follow(page, "Meters").url) == f"{console.root}OTHER/meters"
