"""An EAGLE's backlog that takes longer to store than one request has."""

from datetime import timedelta

from metergate.services.eagle_uploads import backlog
from tests.support.messages import NOON, summation, upload, values


def test_a_backlog_that_is_sent_again_goes_on_where_it_stopped(admin, frozen, monkeypatch):
    url = admin.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})["upload_url"]
    buffered = [summation(NOON - timedelta(minutes=99 - n), 1000 + n, n) for n in range(60)]
    written, put_all = [], backlog.put_all

    def slowly(kind, readings):
        frozen.advance(seconds=len(readings) / 2)
        written.extend(readings)
        put_all(kind, readings)

    monkeypatch.setattr(backlog, "USUAL_PIECE", 4)
    monkeypatch.setattr(backlog, "put_all", slowly)
    statuses = []
    for count in range(50, 61):  # the gateway goes on buffering between its tries
        began = frozen.now
        statuses.append(admin.send("POST", url, content=upload(*buffered[:count])).status_code)
        assert frozen.now - began < timedelta(seconds=28)
        if statuses[-1] == 200:
            break

    assert (statuses[0], statuses[-1]) == (503, 200)
    assert len(values(admin, "E1", series="register")) == 2 * count
    assert len(written) < 2 * count + 20
