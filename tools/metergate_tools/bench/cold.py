"""Each function's cold start, against that of the least that a function like it could import."""

import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from metergate_tools.application import ROOT
from metergate_tools.bench._cloud import Cloud, functions, handler_file
from metergate_tools.bench._loopback import serving
from metergate_tools.bench._timing import medians, verdict

TARGET, API_TARGET = 1.3, 1.6
ROUNDS = 9

_BASELINE = """
import lxml.etree, pynamodb.models
from aws_lambda_powertools import Logger
Logger(service="baseline")
pynamodb.connection.Connection().client
"""
_FUNCTION = """
import sys
sys.path.insert(0, {folder!r})
import handler
from metergate.adapters import aws
aws.client("dynamodb")
"""
_FIRST_USES = {
    ("api", "and its meter routes"): 'handler.api.resolver(["meters"])',
    ("api", "and every route"): "handler.api.resolver()",
    ("field", "and boto3's clients"): 'aws.client("s3"), aws.client("sqs")',
    ("ingest", "and its batch utility"): "handler.BULK.consume({'Records': []}, print)",
}
"""What a first request then loads. These are shown, and have no target."""
_REPORT = "import time; print(time.process_time())"


def run() -> bool:
    sharing = defaultdict[Path, list[str]](list)
    for function in functions():
        sharing[handler_file(function).parent].append(function.removesuffix("Function"))
    programs = [_BASELINE, *(_FUNCTION.format(folder=str(folder)) for folder in sharing)]
    for (name, _), more in _FIRST_USES.items():
        programs.append(_FUNCTION.format(folder=str(ROOT / "functions" / name)) + f"{more}\n")
    with serving(Cloud()) as endpoint:
        environment = endpoint.environment | {"AWS_LAMBDA_FUNCTION_NAME": "bench"}

        def seconds(program: str) -> float:
            command = [sys.executable, "-c", program + _REPORT]
            return float(subprocess.check_output(command, env=environment))

        baseline, *taken = medians(programs, seconds, ROUNDS)
    print(f"{'Baseline':28} {baseline * 1000:4.0f} ms")
    met = True
    for names, ours in zip(sharing.values(), taken, strict=False):
        line = f"{', '.join(names):28} {ours * 1000:4.0f} ms: {ours / baseline:.2f}x"
        met &= verdict(line, ours <= (API_TARGET if names == ["Api"] else TARGET) * baseline)
    for label, ours in zip(_FIRST_USES, taken[len(sharing) :], strict=True):
        print(f"{' '.join(label).capitalize():28} {ours * 1000:4.0f} ms: {ours / baseline:.2f}x")
    return met
