"""Users, one's own password, and the audit trail."""

from metergate.domain.access import EVERY_TENANT, Permission
from metergate.domain.errors import InvalidError, UnauthenticatedError
from metergate.services.authentication import authenticate
from metergate.web.api.context import caller, current_request
from metergate.web.api.routes import audit as trail
from metergate.web.api.routes import users
from metergate.web.console.visit import ROWS, PageRequest, View


def listing(visit: PageRequest) -> View:
    return View("users", {"users": users.list_users().users, "permissions": Permission})


def add(visit: PageRequest) -> View:
    caller(Permission.MANAGE_USERS)
    body = users.NewUser(
        name=visit.text("name") or "",
        password=None,
        permissions=_ticked(visit),
        tenants=[visit.tenant],
    )
    made = users.create_user(body)
    facts = {"User name": made.name, "Password": made.password}
    return View("secret", {"what": f"User {made.name}", "facts": facts, "list": "users"})


def permit(visit: PageRequest, name: str) -> None:
    users.change_user(name, users.UserChanges.model_validate({"permissions": _ticked(visit)}))


def remove(visit: PageRequest, name: str) -> None:
    caller(Permission.MANAGE_USERS)
    if not visit.text("confirm"):
        raise InvalidError("Nothing was done. To confirm, tick the box")
    users.delete_user(name)


def _ticked(visit: PageRequest) -> list[str]:
    return [each for each in Permission if visit.text(each)]


def password(visit: PageRequest) -> View:
    return View("password")


def change_password(visit: PageRequest) -> str:
    """The present one is asked for, because a browser may have been left signed in."""
    name, new = caller().name, visit.fields.get("new_password", "")
    try:
        authenticate(name, visit.fields.get("password"), current_request.get().address)
    except UnauthenticatedError:
        raise InvalidError("Your present password is not right") from None
    if new != visit.fields.get("repeated_password"):
        raise InvalidError("The two new passwords differ")
    users.change_user(name, users.UserChanges.model_validate({"password": new}))
    return "sign-in"


def audit(visit: PageRequest) -> View:
    noun, subject, actor = (visit.text(name) or "" for name in ("noun", "subject", "actor"))
    asked = (noun, subject, actor, visit.text("from"), visit.text("to"), visit.cursor, ROWS)
    if visit.text("shared"):
        page = trail.list_installation_changes(*asked)
    else:
        page = trail.list_changes(visit.tenant, *asked)
    return View("audit", {"page": page, "sees_all": caller().sees(EVERY_TENANT)})
