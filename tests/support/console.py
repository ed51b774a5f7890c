"""The console as a plain HTTP client sees it: it follows links and submits the pages' own forms."""

import httpx
from lxml import html

from metergate_tools.client import Client
from tests.support.eagle import MAC

_STARS = {"meters": "E1", "gateways": MAC, "sync": "meters", "collectors": "north"}


def path_of(pattern):
    """An address that fits the pattern, among what `populate` creates."""
    return pattern.replace("*", _STARS.get(pattern.partition("/")[0], "1"))


class Console:
    def __init__(self, client):
        """With a cookie jar of its own."""
        self.connection = client.connection
        self.http = Client(client.connection, client.http._transport).http
        self.root = f"{client.connection.base_url}/console/"

    @classmethod
    def signed_in(cls, client):
        console = cls(client)
        assert console.sign_in().status_code == 200
        return console

    def sign_in(self, page=None, **fields):
        own = {"user": self.connection.user, "password": self.connection.password}
        return self.press(page or self.get("/"), "Sign in", **own | fields)

    def url(self, path):
        """A path with a leading slash starts at the console's root; the others at the tenant."""
        return self.root + (path[1:] if path[:1] == "/" else f"{self.connection.tenant}/{path}")

    def get(self, path="", **query):
        return self.http.get(self.url(path), params=query or None, follow_redirects=True)

    def post(self, path, headers=None, **fields):
        return self.http.post(self.url(path), data=fields, headers=headers)

    def proof(self):
        return tree(self.get("/")).xpath("//input[@name='csrf']/@value")[0]

    def follow(self, page, text):
        [href, *_] = tree(page).xpath("//a[normalize-space()=$text]/@href", text=text)
        return self.http.get(page.url.join(href))

    def press(self, page, label, **fields):
        [button, *_] = tree(page).xpath(
            "//button[normalize-space()=$label or @aria-label=$label]", label=label
        )
        form = next(button.iterancestors("form"))
        pressed = {button.get("name"): button.get("value")} if button.get("name") else {}
        data = dict(form.form_values()) | pressed | fields
        files = {name: data.pop(name) for name in list(data) if isinstance(data[name], tuple)}
        if form.get("enctype"):  # httpx sends a multipart body only if there are files
            files["_"] = (None, "")
        address = page.url.join(form.action)
        return self.http.post(address, data=data, files=files or None, follow_redirects=True)


def tree(page: httpx.Response):
    return html.fromstring(page.text)


def text(page, path="//main"):
    return " ".join(" ".join(each.text_content() for each in tree(page).xpath(path)).split())
