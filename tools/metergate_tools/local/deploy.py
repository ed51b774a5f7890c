"""Deploying template.yaml to the emulator, as `sam deploy` would but in a second or two."""

import hashlib
import io
import json
import time
import zipfile
from pathlib import Path
from typing import Any

import metergate
from metergate_tools.application import ROOT, load_template
from metergate_tools.errors import CommandError
from metergate_tools.local.sandbox import API_PATH, HOST, emulator_client

STACK_NAME = "metergate"

_BUCKET = "metergate-artifacts"
_TIMEOUT_SECONDS = 120
_LONG_VISIBILITY = 360
_MONITORING = ("AWS::CloudWatch::", "AWS::Logs::MetricFilter")


def base_url(port: int) -> str:
    return f"http://{HOST}:{port}{API_PATH}/live"


def deploy(port: int, parameters: dict[str, str]) -> None:
    """Create the stack, or bring the one that was saved up to date."""
    s3 = emulator_client("s3", port)
    s3.create_bucket(Bucket=_BUCKET)
    template = _packaged(_adapted(load_template()), s3)
    for name, value in parameters.items():
        template["Parameters"][name]["Default"] = value
    key = _upload(s3, json.dumps(template).encode())  # too large to be sent in the request
    digest = {"Key": "digest", "Value": key}

    cloudformation = emulator_client("cloudformation", port)
    saved = _described(cloudformation)
    if saved and digest in saved.get("Tags", []) and _succeeded(saved):
        return
    (cloudformation.update_stack if saved else cloudformation.create_stack)(
        StackName=STACK_NAME,
        TemplateURL=f"http://{HOST}:{port}/{_BUCKET}/{key}",
        Capabilities=["CAPABILITY_IAM", "CAPABILITY_AUTO_EXPAND"],
        Tags=[digest],
    )
    _wait(cloudformation)
    _enable_expiry(template, port)


def physical_id(port: int, logical_id: str) -> str:
    reply = emulator_client("cloudformation", port).describe_stack_resource(
        StackName=STACK_NAME, LogicalResourceId=logical_id
    )
    return str(reply["StackResourceDetail"]["PhysicalResourceId"])


def _adapted(template: dict[str, Any]) -> dict[str, Any]:
    # Nobody is on call for this machine.
    template["Resources"] = {
        name: resource
        for name, resource in template["Resources"].items()
        if not resource["Type"].startswith(_MONITORING)
    }
    api = template["Resources"]["RestApi"]["Properties"]
    # CloudFormation reads "~1" as "/", and MiniStack does not.
    api["BinaryMediaTypes"] = [each.replace("~1", "/") for each in api["BinaryMediaTypes"]]
    # Nothing is throttled here, so a message that has failed can come back sooner.
    for resource in template["Resources"].values():
        if resource.get("Properties", {}).get("VisibilityTimeout", 0) >= _LONG_VISIBILITY:
            resource["Properties"]["VisibilityTimeout"] //= 4
    # Each concurrent batch is a process on this machine. Deliveries mostly wait, so they get more.
    for name, resource in template["Resources"].items():
        for event in resource.get("Properties", {}).get("Events", {}).values():
            if event["Type"] == "SQS":
                processes = 8 if name in ("DeliverFunction", "RemindFunction") else 2
                event["Properties"]["ScalingConfig"] = {"MaximumConcurrency": processes}
                event["Properties"]["BatchSize"] = 1  # a busy machine cannot do more in the timeout
    return template


def _packaged(template: dict[str, Any], s3: Any) -> dict[str, Any]:
    """Upload what the template names. The layer's libraries come from this Python instead."""

    def upload(data: bytes) -> str:
        return f"s3://{_BUCKET}/{_upload(s3, data)}"

    for resource in template["Resources"].values():
        properties = resource.get("Properties", {})
        if "CodeUri" in properties:
            properties["CodeUri"] = upload(_zipped(ROOT / properties["CodeUri"]))
        if "ContentUri" in properties:
            package = Path(metergate.__file__).parent
            properties["ContentUri"] = upload(_zipped(package, "python/metergate/"))
        if "DefinitionUri" in properties:
            properties["DefinitionUri"] = upload((ROOT / properties["DefinitionUri"]).read_bytes())
    return template


def _upload(s3: Any, data: bytes) -> str:
    key = hashlib.sha256(data).hexdigest()
    s3.put_object(Bucket=_BUCKET, Key=key, Body=data)
    return key


def _zipped(folder: Path, prefix: str = "") -> bytes:
    """The same files always give the same bytes, so an unchanged stack is left alone."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for file in sorted(folder.rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                entry = zipfile.ZipInfo(prefix + file.relative_to(folder).as_posix())
                archive.writestr(entry, file.read_bytes())
    return buffer.getvalue()


def _described(cloudformation: Any) -> dict[str, Any] | None:
    stacks = cloudformation.describe_stacks()["Stacks"]
    return next((stack for stack in stacks if stack["StackName"] == STACK_NAME), None)


def _succeeded(stack: dict[str, Any]) -> bool:
    return stack["StackStatus"] in ("CREATE_COMPLETE", "UPDATE_COMPLETE")


def _wait(cloudformation: Any) -> None:
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while (stack := _described(cloudformation)) and time.monotonic() < deadline:
        if _succeeded(stack):
            return
        if not stack["StackStatus"].endswith("IN_PROGRESS"):
            break
        time.sleep(0.05)
    events = cloudformation.describe_stack_events(StackName=STACK_NAME)["StackEvents"]
    reasons = [
        f"{event['LogicalResourceId']}: {event.get('ResourceStatusReason')}"
        for event in events
        if event["ResourceStatus"].endswith("FAILED")
    ]
    raise CommandError(f"The template did not deploy. {'; '.join(reasons) or 'It timed out'}")


def _enable_expiry(template: dict[str, Any], port: int) -> None:
    """MiniStack's CloudFormation drops a table's time-to-live setting."""
    dynamodb = emulator_client("dynamodb", port)
    for name, resource in template["Resources"].items():
        if wanted := resource.get("Properties", {}).get("TimeToLiveSpecification"):
            table = physical_id(port, name)
            present = dynamodb.describe_time_to_live(TableName=table)["TimeToLiveDescription"]
            if present["TimeToLiveStatus"] != "ENABLED":
                dynamodb.update_time_to_live(TableName=table, TimeToLiveSpecification=wanted)
