"""From a request to its page or action, for a browser that is signed in."""

import re
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlencode

from pydantic import ValidationError

from metergate.adapters.log import logger
from metergate.domain.access import User
from metergate.domain.errors import ForbiddenError, InvalidError, PermanentError
from metergate.services import sign_ins, tenants
from metergate.web.api.context import current_request, current_user
from metergate.web.console import rendering, routes, wording
from metergate.web.console.browser import Browser
from metergate.web.console.forms import Files, read_form
from metergate.web.console.visit import PageRequest, View
from metergate.web.http import Request, Response, explain

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def respond(request: Request) -> dict[str, Any]:
    exchange = _Exchange(request)
    try:
        response = exchange.answer()
    except Exception as error:
        status, reason = explain(error)
        response = exchange.html(status, "error", status_code=status, reason=reason)
    return replace(response, headers=_HEADERS | response.headers).to_event()


class _Exchange:
    def __init__(self, request: Request) -> None:
        self.request, self.browser = request, Browser(request)
        self.path = (request.event.get("pathParameters") or {}).get("proxy", "").strip("/")
        self.user: User | None = None
        self.frame: dict[str, Any] = {}
        """What the frame round a page shows, as far as it is known yet."""

    def answer(self) -> Response:
        if self.request.method == "GET" and self.path in rendering.ASSETS:
            return rendering.asset(self.path)
        if self.browser.token:
            self.user = sign_ins.user_of(self.browser.token)
        if self.request.method == "POST":
            return self._post()
        if self.user:
            return self._page(self.user, self.path, self.request.query)
        if self.path in ("", "sign-in"):
            return self._sign_in_form(200, _own(self.request.query.get("next", "")))
        return self._to_sign_in(_address(self.path, self.request.query))

    def _post(self) -> Response:
        form, files = read_form(self.request)
        self.browser.require_own_form(form.get("csrf", ""))
        back = _own(form.get("back", ""))
        if self.path == "sign-in":
            return self._sign_in(form, back)
        if self.user is None:
            return self._to_sign_in(back)
        if self.path == "sign-out":
            sign_ins.end(self.browser.token)
            return self._redirect("", self.browser.give(""))
        return self._act(self.user, form, files, back)

    def _sign_in(self, form: dict[str, str], back: str) -> Response:
        name = form.get("user", "")
        try:
            token = sign_ins.begin(name, form.get("password", ""), self.request.address)
        except PermanentError as error:
            status, reason = explain(error)  # a 401 would open the browser's own password box
            return self._sign_in_form(403 if status == 401 else status, back, name, reason)
        if self.user:
            sign_ins.end(self.browser.token)
        return self._redirect(back, self.browser.give(token))

    def _sign_in_form(self, status: int, back: str, name: str = "", error: str = "") -> Response:
        cookie = {} if self.browser.token else self.browser.give(sign_ins.new_token())
        notice = routes.NOTICES["change-password"] if self.request.query.get("done") else None
        page = self.html(status, "sign_in", here=back, name=name, error=error, notice=notice)
        return replace(page, headers=cookie)

    def _to_sign_in(self, back: str) -> Response:
        return self._redirect(_address("sign-in", {"next": back}), {})

    def _act(self, user: User, form: dict[str, str], files: Files, back: str) -> Response:
        """An action may give the address to go to, or a page to show once. Else it goes back."""
        tenant, segments = self._enter(user, self.path)
        action, arguments = routes.find(routes.ACTIONS, segments)
        visit = PageRequest(tenant, form, files)
        try:
            outcome = action.do(visit, *arguments)
        except (PermanentError, ValidationError) as error:
            status, reason = explain(_in_words(error))
            self.frame["typed_in"] = {k: v for k, v in form.items() if "password" not in k}
            return self._page(user, *_split(back), status, reason)
        logger.info("console action done", path=self.path, user=user.name)
        if isinstance(outcome, View):
            self.frame |= {"here": back, "zone": visit.zone}
            return self.html(200, outcome.template, **outcome.values)
        path, query = _split(outcome or back)
        return self._redirect(_address(path or tenant, query | {"done": segments[-1]}), {})

    def _page(
        self, user: User, path: str, query: dict[str, str], status: int = 200, error: str = ""
    ) -> Response:
        tenant, segments = self._enter(user, "" if path == "sign-in" else path)
        page, arguments = routes.find(routes.PAGES, segments)
        notice = routes.NOTICES.get(query.get("done", ""))
        query = {name: value for name, value in query.items() if name != "done"}
        visit = PageRequest(tenant, query)
        self.frame |= {"here": _address(path, query), "query": query, "zone": visit.zone}
        view = page(visit, *arguments)
        if isinstance(view, Response):
            return view
        response = self.html(status, view.template, notice=notice, error=error, **view.values)
        refresh = 2 if notice and view.waiting else view.reload_seconds
        if view.onward:
            return replace(
                response, headers={"Refresh": f"0; url={self.browser.root}{view.onward}"}
            )
        return replace(response, headers={"Refresh": str(refresh)} if refresh and not error else {})

    def _enter(self, user: User, path: str) -> tuple[str, list[str]]:
        """The tenant that a path is in, and the rest of the path. The root is the first tenant."""
        current_request.set(self.request)
        current_user.set(user)
        visible = tenants.visible_to(user)
        if not visible:
            raise ForbiddenError("Access denied. You may not act for any tenant")
        self.frame |= {"tenants": visible, "tenant": visible[0].id}
        first, *rest = (path or visible[0].id).split("/")
        tenant = tenants.actor_for(user, unquote(first)).tenant
        self.frame |= {"tenant": tenant, "section": rest[0] if rest else ""}
        return tenant, rest

    def _redirect(self, address: str, headers: dict[str, str]) -> Response:
        return Response(303, headers={"Location": self.browser.root + address, **headers})

    def html(self, status: int, template: str, /, **values: Any) -> Response:
        own = {"root": self.browser.root, "csrf": self.browser.proof, "user": self.user}
        return Response(status, rendering.render(template, own | self.frame | values), "text/html")


def _in_words(error: PermanentError | ValidationError) -> PermanentError:
    if isinstance(error, PermanentError):
        return error
    faults = (f"{wording.field(str(each['loc'][0]))}: {each['msg']}" for each in error.errors())
    return InvalidError("; ".join(faults))


def _split(address: str) -> tuple[str, dict[str, str]]:
    path, _, query = address.partition("?")
    return path, dict(parse_qsl(query))


def _address(path: str, query: dict[str, str]) -> str:
    return quote(path, safe="/%") + (f"?{urlencode(query)}" if query else "")


def _own(address: str) -> str:
    """An address below the console's root. Any other becomes the root itself."""
    is_plain = re.fullmatch(r"\w[\w%./~+=&?-]{0,2000}", address, re.ASCII)
    return address if is_plain and ".." not in unquote(address).split("?")[0].split("/") else ""
