"""What keeps the local stack away from any real AWS account."""

import os
import site
from functools import cache
from pathlib import Path
from typing import Any

import botocore.session
from botocore.config import Config

HOST = "127.0.0.1"
REGION = "us-east-1"
DUMMY_KEY = "test"
API_PATH = "/_aws/execute-api/metergate"


def emulator_environment(port: int, state: Path) -> dict[str, str]:
    """The whole environment of the emulator and its functions. No variable is inherited."""
    return {
        "PATH": os.defpath,
        "HOME": str(state / "home"),
        "TMPDIR": str(state / "tmp"),
        "LANG": "C.UTF-8",
        "PYTHONUSERBASE": site.getuserbase(),  # a `pip install --user` must survive the new HOME
        "AWS_ACCESS_KEY_ID": DUMMY_KEY,
        "AWS_SECRET_ACCESS_KEY": DUMMY_KEY,
        "AWS_DEFAULT_REGION": REGION,
        "AWS_ENDPOINT_URL": f"http://{HOST}:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "CALL_TIMEOUT_SECONDS": "30",  # a busy emulator is slow, and a retry only adds to its load
        # By default MiniStack listens on every interface, and on two more ports.
        "BIND_HOST": HOST,
        "MINISTACK_HOST": HOST,
        "GATEWAY_PORT": str(port),
        "IOT_MTLS_ENABLED": "0",
        "SFTP_ENABLED": "0",
        # Given a Docker daemon, it would remove containers with its label at start.
        "DOCKER_HOST": f"unix://{state / 'no-docker'}",
        "LAMBDA_EXECUTOR": "local",
        "AUTH": "true",  # each function runs under its own role
        "PERSIST_STATE": "1",
        "STATE_DIR": str(state / "services"),
        "S3_PERSIST": "1",
        "S3_DATA_DIR": str(state / "s3"),
        "LOG_LEVEL": "WARNING",
        "POWERTOOLS_LOG_LEVEL": "INFO",  # or the functions would take the emulator's
    }


def emulator_client(service: str, port: int) -> Any:
    """A client of the emulator that ignores the user's profiles, keys, endpoints and proxies."""
    return _session().create_client(
        service,
        region_name=REGION,
        endpoint_url=f"http://{HOST}:{port}",
        aws_access_key_id=DUMMY_KEY,
        aws_secret_access_key=DUMMY_KEY,
        config=Config(
            proxies={},
            defaults_mode="legacy",  # "auto" would ask the instance metadata service
            retries={"total_max_attempts": 1},
            s3={"addressing_style": "path"},
            use_fips_endpoint=False,
            use_dualstack_endpoint=False,
        ),
    )


@cache
def _session() -> botocore.session.Session:
    unset = (None, None, None, None)
    no_file = (None, None, os.devnull, None)
    return botocore.session.Session(
        session_vars={"profile": unset, "config_file": no_file, "credentials_file": no_file}
    )
