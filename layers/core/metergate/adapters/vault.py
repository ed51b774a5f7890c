"""Secrets that must be read back, as SSM SecureString parameters. A stored one never changes."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from types import SimpleNamespace
from typing import TYPE_CHECKING

from botocore.exceptions import ClientError

from metergate.adapters import aws
from metergate.adapters.log import logger
from metergate.domain.errors import RetryableError

if TYPE_CHECKING:
    from aws_lambda_powertools.utilities.parameters import SSMProvider

_IN_HEX = "-hex"
_CACHED_SECONDS = 86_400


def keep(tenant: str, secret: str) -> str:
    """Store a secret, and return the reference that reads it."""
    reference = secrets.token_hex(12)
    if "{{" in secret:  # SSM refuses what looks like one of its own references
        reference, secret = reference + _IN_HEX, secret.encode().hex()
    with _parameters() as parameters:
        parameters.set(
            _name(tenant, reference),
            secret,
            overwrite=True,
            parameter_type="SecureString",
            kms_key_id=os.environ["SECRETS_KEY"],
        )
    return reference


def read(tenant: str, reference: str) -> str:
    try:
        with _parameters() as parameters:
            text = str(parameters.get(_name(tenant, reference), _CACHED_SECONDS, decrypt=True))
            return bytes.fromhex(text).decode() if reference.endswith(_IN_HEX) else text
    except ClientError as error:
        if aws.error_code(error) != "ParameterNotFound":
            raise
        raise RetryableError("The stored password is gone. If this lasts, set it again") from None


def discard(tenant: str, reference: str) -> None:
    """Delete a secret that nothing refers to. The change that replaced it stands regardless."""
    try:
        aws.call("ssm", "delete_parameter", Name=_name(tenant, reference))
    except (ClientError, RetryableError):
        logger.exception("replaced secret not deleted", parameter=_name(tenant, reference))


@contextmanager
def _parameters() -> Iterator["SSMProvider"]:
    """Powertools wraps every failure alike, and our callers must know which may pass."""
    from aws_lambda_powertools.utilities.parameters import exceptions

    try:
        yield _provider()
    except (exceptions.GetParameterError, exceptions.SetParameterError) as error:
        raise error.__context__ or error from None


@cache
def _provider() -> "SSMProvider":
    from aws_lambda_powertools.utilities.parameters import SSMProvider  # it loads boto3

    def call(operation: str, **parameters: object) -> object:
        return aws.call("ssm", operation, **parameters)

    operations = {name: partial(call, name) for name in ("get_parameter", "put_parameter")}
    return SSMProvider(boto3_client=SimpleNamespace(**operations))


def _name(tenant: str, reference: str) -> str:
    return f"{os.environ['SECRETS_PATH']}/{tenant}/{reference}"
