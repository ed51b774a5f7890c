"""No test reaches AWS. Every client, whether botocore's, boto3's or pynamodb's, sends from here."""

from urllib.parse import urlsplit

from botocore.httpsession import URLLib3Session

ALLOWED_HOSTS = {"127.0.0.1"}


def install_guard():
    send = URLLib3Session.send

    def guarded(session, request):
        assert urlsplit(request.url).hostname in ALLOWED_HOSTS, f"a call got out to {request.url}"
        return send(session, request)

    URLLib3Session.send = guarded
