from pathlib import Path

import pytest

from metergate_tools.application import ROOT
from metergate_tools.collector.config import read_config
from metergate_tools.collector.sections import ConfigError
from tests.support.collector import ERT, P1, write_config

DLMS = {"driver": "dlms", "source": "tcp://127.0.0.1:1"}


@pytest.mark.parametrize(
    ("meters", "complaint"),
    [
        ([P1 | {"driver": "mbus"}], r"line 7: driver \[ mbus \] is not one of: p1, ert, dlms"),
        ([P1 | {"chanel": 1}], "line 9: chanel is not a known key here. Did you mean channel"),
        ([{"driver": "p1"}], "line 4: source is missing"),
        ([{"driver": "p1", "sorce": "x"}], "line 8: sorce is not a known key. Did you mean source"),
        ([P1 | {"source": "tcp://host"}], "line 8: source must be file"),
        ([P1 | {"source": "serial:///dev/x?baud=fast"}], "line 8: source may only end like"),
        ([P1 | {"interval": 700}], "line 9: interval of 700 seconds does not divide a day"),
        ([P1 | {"time_zone": "../Mars"}], "line 9: time_zone"),
        ([P1 | {"transponder": True}], "line 6: transponder"),
        ([P1 | {"meter_no": "M" * 65}], "line 5: meter_no .* exceeds"),
        *(
            ([ERT | {"scale": bad}], "line 11: scale")
            for bad in ("0", "0,01", "-1", "nan", "1e99999")
        ),
        ([ERT, ERT], "line 18: id names the same as the meter on line 4"),
        ([P1, P1 | {"channel": 1, "transponder": 4711}], "line 12: transponder names the same"),
        ([P1, ERT], "line 14: source is read in another way by the meter on line 4"),
        ([DLMS | {"source": "file://x"}], "line 8: source must be tcp:// or serial://"),
        ([DLMS | {"key": "00" * 16}], "line 9: key needs both"),
        ([DLMS | {"key": "SECRET"}], "line 9: key must be 32 hexadecimal digits$"),
        ([DLMS | {"profile": "1.0.99"}], "line 9: profile"),
        ([], "line 1: meter must be given at least once"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, meters, complaint):
    with pytest.raises(ConfigError, match=complaint):
        read_config(write_config(tmp_path, *meters))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ordinary_variations_mean_the_same(tmp_path, encoding):
    clean = read_config(write_config(tmp_path, ERT, url="https://ami.example.com"))
    varied = ERT | {"driver": "ERT", "unit": "kwh", "scale": 0.01, "id": "1234"}
    path = write_config(tmp_path, varied, url="https://ami.example.com/field/v1/uplink")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))

    assert read_config(path) == clean


def test_secrets_stay_out_of_what_a_traceback_would_print(tmp_path):
    meter = DLMS | {"key": "41" * 16, "auth_key": "41" * 16, "password": "AAAA"}

    assert "AAAA" not in repr(read_config(write_config(tmp_path, meter)))


def test_the_token_comes_from_the_environment_or_else_a_file(tmp_path, monkeypatch):
    config = read_config(write_config(tmp_path, P1, token_file="token"))
    with pytest.raises(ConfigError, match="cannot be read"):
        config.token()
    (tmp_path / "token").write_text("from-file\n")
    assert config.token() == "from-file"

    monkeypatch.setenv("METERGATE_COLLECTOR_TOKEN", "from-environment")
    assert config.token() == "from-environment"


@pytest.mark.parametrize("driver", ["dlms", "ert", "p1"])
def test_the_example_of_each_driver_is_sound(driver):
    config = read_config(ROOT / "infra" / "collector" / f"{driver}.toml")

    assert ({entry.driver for entry, _ in config.meters}, config.spool) == (
        {driver},
        Path("/var/lib/metergate"),
    )
