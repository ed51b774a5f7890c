"""`metergate bootstrap`."""

import shlex
from typing import Annotated

import typer

from metergate.domain.access import tenant_id, user_name
from metergate.domain.credentials import new_password
from metergate_tools.cli.output import read_secret

app = typer.Typer()


@app.command()
def bootstrap(
    tenant: Annotated[str, typer.Option(help="The first tenant: MultiSpeak's CustomerID.")],
    user: Annotated[str, typer.Option(help="Gets every permission and every tenant.")] = "admin",
    generate: Annotated[
        bool, typer.Option("--generate", help="Make a password, and show it only now.")
    ] = False,
    stack: Annotated[str, typer.Option(help="The CloudFormation stack.")] = "metergate",
    region: Annotated[
        str | None, typer.Option(envvar="AWS_REGION", help="By default, your AWS profile's.")
    ] = None,
    profile: Annotated[str | None, typer.Option(help="An AWS profile.")] = None,
) -> None:
    """Create the first tenant and user of a stack on AWS, or reset that user's password.

    It uses your AWS credentials. The password is asked for, or read from standard input.
    """
    from metergate_tools import bootstrap as deployed

    tenant, user = tenant_id(tenant), user_name(user)
    password = new_password() if generate else read_secret("Password")
    url = deployed.bootstrap(stack, region, profile, tenant, user, password)

    variables = {"URL": url, "TENANT": tenant, "USER": user}
    if generate:
        variables["PASSWORD"] = password
    for name, value in variables.items():
        typer.echo(f"export METERGATE_{name}={shlex.quote(value)}")
    rest = "Keep the password: it is not shown again" if generate else "Set METERGATE_PASSWORD too"
    typer.echo(f"{user} can now sign in. {rest}.", err=True)
