"""A local stack whose functions run under the injector, with AWS's slow timers hurried."""

import json
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import httpx
from botocore.exceptions import ClientError, ReadTimeoutError

from metergate_tools.application import ROOT, load_template
from metergate_tools.local.deploy import physical_id
from metergate_tools.local.sandbox import emulator_client
from metergate_tools.local.stack import free_port, running
from tests.chaos.weather import FOLDER_VARIABLE, Fault, Weather

VISIBILITY_SECONDS = 3
SWEEP_SECONDS = 3
STOP_CHANCE = 0.3
SKIP_SECONDS = 240


@contextmanager
def rigged(folder):
    extra = {"PYTHONPATH": str(ROOT), FOLDER_VARIABLE: str(folder)}
    with running(free_port(), folder / "stack", extra) as stack:
        yield Rig(stack, Weather(folder))


class Rig:
    def __init__(self, stack, weather):
        self.stack, self.weather = stack, weather
        self._lambda, self._sqs, self._workflows = (
            emulator_client(service, stack.port) for service in ("lambda", "sqs", "stepfunctions")
        )
        self._sweeps, self._machines = [], []
        for name, resource in load_template()["Resources"].items():
            match resource["Type"]:
                case "AWS::Serverless::Function":
                    self._inject(physical_id(stack.port, name), resource["Properties"])
                case "AWS::SQS::Queue":
                    self._hurry(physical_id(stack.port, name))
                case "AWS::Serverless::StateMachine":
                    self._machines.append(physical_id(stack.port, name))

    def _inject(self, function, properties):
        self._lambda.update_function_configuration(
            FunctionName=function, Handler="tests.chaos.injection.handle"
        )
        if any(each["Type"] == "Schedule" for each in properties.get("Events", {}).values()):
            self._sweeps.append(function)

    def _hurry(self, queue):
        """A message comes back sooner and more often, so it has as long before it is given up."""
        old = self._sqs.get_queue_attributes(QueueUrl=queue, AttributeNames=["All"])["Attributes"]
        new = {"VisibilityTimeout": str(VISIBILITY_SECONDS)}
        if policy := json.loads(old.get("RedrivePolicy", "{}")):
            patience = int(policy["maxReceiveCount"]) * int(old["VisibilityTimeout"])
            policy["maxReceiveCount"] = min(
                patience // VISIBILITY_SECONDS, 1000
            )  # SQS takes no more
            new["RedrivePolicy"] = json.dumps(policy)
        self._sqs.set_queue_attributes(QueueUrl=queue, Attributes=new)

    @contextmanager
    def storm(self, seed):
        over = threading.Event()
        self.weather.order(seed=seed, skipped=0)
        with ThreadPoolExecutor(1) as pool:
            background = pool.submit(self._sweep_and_stop, random.Random(seed), over)
            try:
                yield
            finally:
                over.set()
                background.result()
                self.weather.order(seed=None)

    def _sweep_and_stop(self, dice, over):
        while not over.wait(SWEEP_SECONDS):
            for function in self._sweeps:
                with suppress(ReadTimeoutError):  # on a busy machine. It runs on regardless
                    self._lambda.invoke(FunctionName=function, Payload="{}")
            self.stop_executions(lambda: dice.random() < STOP_CHANCE)

    def stop_executions(self, chosen=lambda: True):
        for machine in self._machines:
            listed = self._workflows.list_executions(
                stateMachineArn=machine, statusFilter="RUNNING"
            )
            for execution in (each for each in listed["executions"] if chosen()):
                with suppress(ClientError):  # it has just ended by itself
                    self._workflows.stop_execution(executionArn=execution["executionArn"])
                    self.weather.note(self.weather.orders.seed, Fault.STOPPED)

    def skip_ahead(self):
        """Leases, expiries and the sweeps' patience last minutes, which nobody need sit through."""
        self.weather.order(skipped=self.weather.orders.skipped + SKIP_SECONDS)


class Insistent(httpx.HTTPTransport):
    """A peer that sends a request again until it is acknowledged or refused."""

    def handle_request(self, request):
        for _ in range(40):
            try:
                response = super().handle_request(request)
                response.read()
            except httpx.TimeoutException:  # on a busy machine. API Gateway would say the same
                response = httpx.Response(504, json={"error": "timed out"})
            if response.status_code < 500:
                break
            time.sleep(0.05)
        return response
