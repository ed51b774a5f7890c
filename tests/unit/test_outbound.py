"""Calls to other systems. Every peer here is a loopback server that the test starts."""

import socket
import ssl
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from metergate.adapters.http import NoAnswerError, UntrustedError
from metergate.domain.destinations import destination
from metergate.domain.errors import ConflictError, InvalidError
from metergate.domain.settings import Settings
from metergate.domain.settings.outbound import CIS
from metergate.protocols.multispeak.calls import SoapRequest
from metergate.protocols.multispeak.envelope import Version
from metergate.services import outbound
from metergate_tools.simulators.cis import HOST, Reply, SimulatedCis, soap_reply

PING = SoapRequest("PingURL")
ENVELOPE = '<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body>{}</Body></Envelope>'


@pytest.fixture(autouse=True)
def _plain_http(monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "true")
    monkeypatch.setenv("ALLOW_PRIVATE_DESTINATIONS", "true")


@pytest.fixture
def cis():
    with SimulatedCis(user="", password="") as cis:
        cis.intercept = soap_reply
        yield cis


def rules(url, **more):
    values = {getattr(CIS, name).name: value for name, value in more.items()}
    return Settings("ACME", {CIS.enabled.name: True, CIS.url.name: url} | values)


def certified(folder, address):
    """A server's TLS context, and the PEM text that vouches for it."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=Test CIS")
    certificate = (
        x509.CertificateBuilder(
            name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1)
        )
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]), False)
        .sign(key, hashes.SHA256())
        .public_bytes(serialization.Encoding.PEM)
    )
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "server.pem").write_bytes(certificate + secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem")
    return context, CIS.authority.checked(certificate.decode())


def test_a_private_ca_is_trusted_only_when_it_is_configured(tmp_path):
    context, authority = certified(tmp_path, HOST)
    with SimulatedCis(tls=context) as cis:
        with pytest.raises(UntrustedError, match=CIS.authority.name):
            outbound.call(rules(cis.url), CIS, PING)
        assert cis.calls == []

        outbound.call(rules(cis.url, authority=authority), CIS, PING)

    assert [call.method for call in cis.calls] == ["PingURL"]


def test_an_authority_with_no_key_usage_is_trusted_as_it_was_before_python_3_13(tmp_path):
    root_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    root, name = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("Root", "CIS"))
    now = datetime.now(UTC)

    def issued(subject, holder, extension):
        dates = now - timedelta(1), now + timedelta(1)
        builder = x509.CertificateBuilder(root, subject, holder.public_key(), 1, *dates)
        signed = builder.add_extension(extension, False).sign(root_key, hashes.SHA256())
        return signed.public_bytes(serialization.Encoding.PEM)

    authority = issued(root, root_key, x509.BasicConstraints(ca=True, path_length=None))
    own = issued(name, key, x509.SubjectAlternativeName([x509.IPAddress(ip_address(HOST))]))
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (tmp_path / "server.pem").write_bytes(own + secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem")

    with SimulatedCis(tls=context) as cis:
        outbound.call(rules(cis.url, authority=authority.decode()), CIS, PING)

    assert [call.method for call in cis.calls] == ["PingURL"]


def test_a_trusted_certificate_for_another_host_is_refused(tmp_path):
    context, authority = certified(tmp_path, "192.0.2.1")
    with SimulatedCis(tls=context) as cis, pytest.raises(UntrustedError, match="mismatch"):
        outbound.call(rules(cis.url, authority=authority), CIS, PING)


def test_plain_http_needs_the_deployments_consent(cis, monkeypatch):
    monkeypatch.setenv("ALLOW_PLAIN_HTTP", "false")

    with pytest.raises(ConflictError, match="AllowPlainHttp"):
        outbound.call(rules(cis.url), CIS, PING)
    with pytest.raises(InvalidError, match="AllowPlainHttp"):
        outbound.checked_response_url(rules(cis.url), CIS, cis.url)
    assert cis.calls == []


def test_a_redirect_is_not_followed(cis):
    with SimulatedCis() as elsewhere:
        cis.intercept = lambda call: Reply(soap_reply(call).body, 307, {"Location": elsewhere.url})

        with pytest.raises(NoAnswerError, match="No redirect is followed"):
            outbound.call(rules(cis.url), CIS, PING)

    assert elsewhere.calls == []


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("", "neither"),
        ("<html>Sign in</html>", "neither"),
        ("<PingURLResponse/>", "neither"),
        (ENVELOPE.format("<PingURL/>"), "neither"),
        (ENVELOPE.format("<GetMethodsResponse/>"), "neither"),
        pytest.param(ENVELOPE.format("<PingURLResponse/>") + " " * 2**20, "limit", id="huge"),
    ],
)
def test_status_200_alone_is_no_answer(cis, body, reason):
    cis.intercept = lambda _: Reply(body)

    with pytest.raises(NoAnswerError, match=reason):
        outbound.call(rules(cis.url), CIS, PING)


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_a_reply_that_trickles_for_ever_is_cut_off(start):
    def trickle():
        with server.accept()[0] as peer, suppress(OSError):
            peer.sendall(start)
            while peer.send(b"x"):
                time.sleep(0.02)

    with socket.create_server((HOST, 0)) as server:
        threading.Thread(target=trickle, daemon=True).start()
        url = f"http://{HOST}:{server.getsockname()[1]}/"

        with pytest.raises(NoAnswerError, match=r"within 0\.2 s"):
            outbound.call(rules(url, timeout=200), CIS, PING)


def test_a_request_in_4_1_has_that_versions_namespace_and_header(cis):
    outbound.call(rules(cis.url), CIS, SoapRequest("PingURL", version=Version.V41))

    [call] = cis.calls
    assert (
        call.message.body.namespace == call.message.header_node.namespace == Version.V41.namespace
    )
    assert call.headers["SOAPAction"] == f'"{Version.V41.namespace}/PingURL"'
    assert all(map(call.message.header, ("MessageID", "TimeStamp", "BuildString")))


LISTED = rules("https://cis.test/cb", response_urls=["https://mdm.test/in/"])


@pytest.mark.parametrize(
    ("given", "used"),
    [
        (" ", None),
        (" HTTPS://CIS.test:443/cb/ ", None),
        ("https://mdm.test/in", "https://mdm.test/in"),
        ("https://MDM.test/in/reads?id=1", "https://mdm.test/in/reads?id=1"),
    ],
)
def test_a_configured_response_url_is_used(given, used):
    assert outbound.checked_response_url(LISTED, CIS, given) == used


@pytest.mark.parametrize(
    "given",
    [
        "https://cis.test/cb/other",
        "https://cis.test/cb?to=other",
        "https://cis.test:8443/cb",
        "http://cis.test/cb",
        "https://cis.test.other.test/cb",
        "https://cis.test@other.test/cb",
        "https://other.test\\.cis.test/cb",
        "https://mdm.test/inbox",
        "https://mdm.test/in/../admin",
        "https://mdm.test/in/%2e%2e/admin",
        "https://mdm.test/in/a\r\nX: y",
        "ftp://mdm.test:443/in",
        "https://[mdm.test/in",
        "mdm.test/in",
    ],
)
def test_any_other_response_url_is_refused(given):
    with pytest.raises(InvalidError, match="Invalid responseURL"):
        outbound.checked_response_url(LISTED, CIS, given)


def test_a_response_url_that_is_not_configured_receives_nothing(cis):
    with SimulatedCis() as stranger, pytest.raises(InvalidError, match=CIS.response_urls.name):
        outbound.call(rules(cis.url), CIS, PING, response_url=stranger.url)

    assert stranger.calls == cis.calls == []


def test_another_destination_gets_its_own_credentials(cis, monkeypatch):
    other = destination("Other", "the other system")
    monkeypatch.setattr(outbound, "DESTINATIONS", (CIS, other))
    both = rules("", user="cis").changed({other.url.name: cis.url, other.user.name: "other"})
    both = both.changed({other.enabled.name: True})

    outbound.call(both, CIS, PING, response_url=cis.url)

    assert cis.calls[0].message.header("UserID") == "other"
