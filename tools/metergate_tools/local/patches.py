"""Where MiniStack differs from AWS in a way that matters here, and the remedy for each.

These replace private names, so MiniStack is pinned exactly. Each has a test in tests/e2e.
"""

import threading
from typing import Any

from ministack import app
from ministack.core import iam_actions
from ministack.services import apigateway_v1, lambda_svc, stepfunctions
from ministack.services.cloudformation import provisioners

from metergate_tools.local.sandbox import API_PATH


def apply() -> None:
    _serve_the_api_at_a_fixed_path()
    _treat_unlabelled_bodies_as_binary()
    _read_streams_from_their_start_after_a_restart()
    _allow_a_batch_to_whoever_may_send_a_message()
    _let_workflow_tasks_take_turns()
    _count_loopback_as_tls()
    _accept_alarms_on_metric_math()
    _show_the_functions_logs()


def _serve_the_api_at_a_fixed_path() -> None:
    """On AWS an API keeps its id when its routes change; here it would get a new one.

    The path also stays encoded, as a REST API leaves it: %2F in a meter number is no separator.
    """
    original = app._handle_execute_api_request

    async def handle(host: str, path: str, *args: Any, **options: Any) -> Any:
        path = options.get("raw_path") or path
        if path.startswith(f"{API_PATH}/"):
            for api_id in list(apigateway_v1._rest_apis.keys())[-1:]:
                path = f"/_aws/execute-api/{api_id}{path.removeprefix(API_PATH)}"
        return await original(host, path, *args, **options)

    app._handle_execute_api_request = handle


def _treat_unlabelled_bodies_as_binary() -> None:
    """Without a Content-Type AWS assumes application/json, which */* matches."""
    original = apigateway_v1._media_type_matches
    apigateway_v1._media_type_matches = lambda given, binary: original(
        given or "application/json", binary
    )


def _read_streams_from_their_start_after_a_restart() -> None:
    """A stream's records are not saved but its readers' positions are, past the new records."""
    original = lambda_svc.get_state
    lambda_svc.get_state = lambda: {
        name: value for name, value in original().items() if name != "dynamodb_stream_positions"
    }


def _allow_a_batch_to_whoever_may_send_a_message() -> None:
    """IAM has no action sqs:SendMessageBatch. On AWS, sqs:SendMessage covers both calls."""
    original = iam_actions.extract_iam_action

    def action(*request: Any) -> Any:
        named = original(*request)
        return "sqs:SendMessage" if named == "sqs:SendMessageBatch" else named

    iam_actions.extract_iam_action = action


def _let_workflow_tasks_take_turns() -> None:
    """Each concurrent task gets a process, and a fleet's first pings would start hundreds.

    The wait for a turn is no part of a task's timeout. Otherwise each task that waited too long
    would be retried, and so lengthen the line.
    """
    original = stepfunctions._invoke_resource_with_timeout
    turns: dict[str, threading.Semaphore] = {}

    def invoke(function: str, event: Any, timeout: int) -> Any:
        with turns.setdefault(function, threading.Semaphore(2)):
            return original(function, event, timeout)

    stepfunctions._invoke_resource_with_timeout = invoke


def _count_loopback_as_tls() -> None:
    """On AWS the SDK always uses TLS, and the buckets' policies refuse anything else."""
    original = app.pin_request_origin
    app.pin_request_origin = lambda address, _: original(address, True)


def _accept_alarms_on_metric_math() -> None:
    """MiniStack refuses them, and with them the template. Here they never fire."""
    original = provisioners._cw_metric_alarm_record
    no_data = {"Metrics": None, "Namespace": "None", "MetricName": "None"}
    provisioners._cw_metric_alarm_record = lambda name, alarm: original(
        name, alarm | no_data if "Metrics" in alarm else alarm
    )


def _show_the_functions_logs() -> None:
    """An error names its line in the log, and here there is no CloudWatch console to find it in."""
    original = lambda_svc._emit_lambda_logs

    def emit(function: Any, request_id: str, text: str, *rest: Any, **options: Any) -> None:
        if text:
            print(f"{text}\n", end="", flush=True)  # one write, as other threads print too
        original(function, request_id, text, *rest, **options)

    lambda_svc._emit_lambda_logs = emit
