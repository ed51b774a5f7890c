"""What a person does on AWS, done on an emulator: `sam build`, `sam deploy`, then bootstrap.

The template is not adapted, and the functions run on a Python with no packages at all, so they
have only what the layer gives them.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from metergate.protocols.xml_writer import leaf
from metergate_tools.application import ROOT
from metergate_tools.client import Client
from metergate_tools.connection import Connection
from metergate_tools.local.deploy import base_url
from metergate_tools.local.sandbox import emulator_client, emulator_environment
from metergate_tools.local.stack import emulator, free_port
from metergate_tools.simulators.fleet.network import SimulatedCollector
from tests.support.esm import HOURLY, SETUP, TRANSPONDER, esm, frame
from tests.support.messages import (
    NOON,
    PASSWORD,
    add_meters,
    meter_xml,
    result,
    summation,
    upload,
    values,
)
from tests.support.moto_stack import FUNCTIONS, TEMPLATE, resources
from tests.support.roles import SERVICES
from tests.support.waiting import eventually

pytestmark = pytest.mark.rehearsal

BIN = Path(sys.executable).parent
SAM = ROOT / ".venv-sam" / "bin" / "sam"
FOR_LAMBDA = ROOT / ".aws-sam" / "build" / "CoreLayer" / "python"
ALARMS = [
    name
    for name in resources("AWS::CloudWatch::Alarm")
    if TEMPLATE["Resources"][name].get("Condition") != "MonitorsLeanly"
]
DOMAIN = "ami.example.com"


def run(*command, **options):
    return subprocess.run(command, cwd=ROOT, text=True, capture_output=True, **options)


def succeeded(process):
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


def offline(folder):
    """Variables that keep the SAM CLI from sending telemetry and from looking for a release."""
    (folder / "metadata.json").write_text(json.dumps({"lastVersionCheck": time.time()}))
    return {"SAM_CLI_TELEMETRY": "0", "__SAM_CLI_APP_DIR": str(folder)}


class Account:
    """An empty emulator, and the commands that a person would run against it."""

    def __init__(self, port, folder, python):
        self.port, self.python = port, python
        self.environment = emulator_environment(port, folder / "emulator") | offline(folder)

    def deploy(self, build, **parameters):
        parameters["PublicUrl"] = base_url(self.port)
        overrides = " ".join(f"{name}={value}" for name, value in parameters.items())
        command = (
            *(SAM, "deploy", "--template-file", build / "template.yaml", "--no-confirm-changeset"),
            *("--config-file", ROOT / "infra" / "samconfig.example.toml"),
            *("--parameter-overrides", overrides),
        )
        succeeded(run(*command, env=self.environment | {"SAM_CLI_POLL_DELAY": "0.5"}))

    def bootstrap(self, *options, password=PASSWORD):
        command = (BIN / "metergate", "bootstrap", "--tenant", "acme", *options)
        return run(*command, env=self.environment, input=password)

    def client(self, user="admin", password=PASSWORD):
        return Client(Connection(base_url(self.port), "ACME", user, password))

    def import_handler(self, function, build):
        folders = (build / "CoreLayer" / "python", ROOT / FUNCTIONS[function]["CodeUri"])
        path = {"PYTHONPATH": os.pathsep.join(map(str, folders))}
        return run(self.python, "-BPc", "from handler import handle", env=self.environment | path)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Lambda's version if this machine has it, with not even pip."""
    pyenv = map(str, Path.home().glob(".pyenv/versions/3.13*/bin"))
    search = os.environ | {"PATH": os.pathsep.join([os.environ["PATH"], *pyenv])}
    found = run(BIN / "uv", "python", "find", "--no-project", "3.13", env=search).stdout.strip()
    folder = tmp_path_factory.mktemp("python")
    succeeded(run(found or sys.executable, "-m", "venv", "--without-pip", folder))
    return folder / "bin" / "python"


@pytest.fixture(scope="module")
def build(tmp_path_factory, python):
    """As `make build`, but with this machine's wheels, since it may not be able to run Lambda's."""
    folder = tmp_path_factory.mktemp("build")
    machine = platform.machine().replace("arm64", "aarch64")
    system = "apple-darwin" if sys.platform == "darwin" else "manylinux_2_28"
    environment = os.environ | {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        **offline(tmp_path_factory.mktemp("sam")),
        "LAYER_PLATFORM": f"{machine}-{system}",
        "LAYER_PYTHON": succeeded(run(python, "-V")).split()[1].rpartition(".")[0],
    }
    succeeded(run(SAM, "build", "--build-dir", folder, env=environment))
    return folder


@pytest.fixture(scope="module")
def account(tmp_path_factory, python, build):
    port, folder = free_port(), tmp_path_factory.mktemp("account")
    with emulator(port, folder, {"FUNCTION_PYTHON": str(python)}):
        account = Account(port, folder, python)
        assert "There is no stack metergate" in account.bootstrap().stderr
        account.deploy(build)
        assert "export METERGATE_TENANT=ACME" in succeeded(account.bootstrap())
        yield account


def packages(layer):
    return {each.name for each in layer.glob("*.dist-info")}


def test_lambdas_layer_is_the_rehearsed_one_built_for_arm64(build):
    libraries = list(FOR_LAMBDA.rglob("*.so"))

    assert packages(FOR_LAMBDA) == packages(build / "CoreLayer" / "python")
    assert libraries
    assert all(each.name.endswith(".cpython-313-aarch64-linux-gnu.so") for each in libraries)


def test_the_layer_describes_just_the_services_that_are_used():
    described = (FOR_LAMBDA / "botocore" / "data").iterdir()

    assert {each.name for each in described if each.is_dir()} == set(SERVICES)


def test_every_module_of_the_layer_is_compiled(build):
    layer = build / "CoreLayer" / "python"

    assert len(list(layer.rglob("*.pyc"))) == len(list(layer.rglob("*.py"))) > 0


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_handler_needs_nothing_but_the_layer(account, build, function):
    succeeded(account.import_handler(function, build))


def test_an_eagles_reading_reaches_a_cis(account):
    client = account.client()
    gateway = client.post("gateways", {"mac": "0xd8d5b9001001", "meter_no": "E1"})

    client.send("POST", gateway["upload_url"], content=upload(summation(NOON, 1_234_567)))

    read = result(client.soap("GetLatestReadingByMeterNo", leaf("meterNo", "E1")))
    assert read.findtext("{*}readingValues/{*}readingValue/{*}value") == "1234.567"


def test_a_collectors_frames_become_readings(account):
    client = account.client()
    add_meters(client, meter_xml("M1", str(TRANSPONDER)))
    collector = SimulatedCollector.registered(client, "north")

    collector.upload([frame(SETUP), frame(HOURLY), esm(1, 4)], track=False)

    eventually(lambda: len(values(client, "M1", series="interval")) == 4)


def test_the_layer_carries_the_schemas_and_the_consoles_pages(account):
    client = account.client()

    assert "PingURL" in client.send("GET", "/multispeak/v3?wsdl").text
    assert 'type="password"' in client.send("GET", "/console/", follow_redirects=True).text


def test_bootstrap_makes_a_password_on_request_and_refuses_a_weak_one(account):
    printed = succeeded(account.bootstrap("--user", "second", "--generate"))
    weak = account.bootstrap("--user", "second", password="short")

    assert weak.returncode == 1
    assert "a password must be 12 to 256" in weak.stderr
    password = printed.partition("METERGATE_PASSWORD=")[2].strip()
    assert account.client("second", password).get("/me")["tenants"] == ["*"]


def test_a_dependency_missing_from_the_layer_fails_the_rehearsal(account, build, tmp_path_factory):
    broken = tmp_path_factory.mktemp("broken")  # as deep as the build, whose paths are relative
    shutil.copytree(build, broken, ignore=shutil.ignore_patterns("msgspec"), dirs_exist_ok=True)
    missing = "No module named 'msgspec'"

    assert missing in account.import_handler("EagleFunction", broken).stderr
    account.deploy(broken)
    assert missing in account.bootstrap().stderr

    account.deploy(build)  # an upgrade keeps the data
    assert account.client().get("/me")["name"] == "admin"


def test_a_key_a_topic_and_a_domain_can_be_added_later(account, build):
    topic = emulator_client("sns", account.port).create_topic(Name="on-call")["TopicArn"]
    key = emulator_client("kms", account.port).create_key()["KeyMetadata"]["Arn"]
    certificate = emulator_client("acm", account.port).request_certificate(DomainName=DOMAIN)

    account.deploy(
        build,
        AlarmTopicArn=topic,
        KmsKeyArn=key,
        DomainName=DOMAIN,
        CertificateArn=certificate["CertificateArn"],
        TruststoreUri="s3://pki/authorities.pem",
    )

    alarms = emulator_client("cloudwatch", account.port).describe_alarms()["MetricAlarms"]
    assert [alarm["AlarmActions"] for alarm in alarms] == [[topic]] * len(ALARMS)
    assert f"METERGATE_URL=https://{DOMAIN}\n" in succeeded(account.bootstrap())
