"""Users."""

from urllib.parse import unquote

from aws_lambda_powertools.event_handler.api_gateway import Router
from pydantic import BaseModel, Field

from metergate.domain.access import Permission, User
from metergate.domain.credentials import new_password
from metergate.services import users
from metergate.web.api.context import Body, caller

router = Router()


class NewUser(Body):
    name: str
    password: str | None = Field(None, description="Left out, one is made and returned once")
    permissions: list[str] = Field(max_length=100, examples=[list(Permission)])
    tenants: list[str] = Field(max_length=100, description="Tenant ids, or * for every tenant")


class UserChanges(Body):
    password: str | None = None
    permissions: list[str] | None = Field(None, max_length=100)
    tenants: list[str] | None = Field(None, max_length=100)


class UserView(BaseModel):
    name: str
    permissions: list[Permission]
    tenants: list[str]


class CreatedUser(UserView):
    password: str | None = Field(description="Only when it was made for you")


class UserList(BaseModel):
    users: list[UserView]


def _view(user: User) -> UserView:
    return UserView(
        name=user.name, permissions=sorted(user.permissions), tenants=sorted(user.tenants)
    )


@router.get("/me", summary="Show who you are")
def get_caller() -> UserView:
    return _view(caller())


@router.get("/users", summary="List the users that you manage")
def list_users() -> UserList:
    return UserList(users=[_view(u) for u in users.managed_by(caller(Permission.MANAGE_USERS))])


@router.post("/users", summary="Create a user", status_code=201)
def create_user(body: NewUser) -> CreatedUser:
    manager = caller(Permission.MANAGE_USERS)
    made = new_password() if body.password is None else None
    password = made or body.password or ""
    user = users.create(manager, body.name, password, body.permissions, body.tenants)
    return CreatedUser(**dict(_view(user)), password=made)


@router.get("/users/<name>", summary="Show a user")
def get_user(name: str) -> UserView:
    return _view(users.get(caller(Permission.MANAGE_USERS), unquote(name)))


@router.patch("/users/<name>", summary="Change a user's password, permissions or tenants")
def change_user(name: str, body: UserChanges) -> UserView:
    """Anyone may change their own password."""
    is_own = unquote(name).strip().casefold() == caller().name
    if is_own and body.password is not None and body.permissions is body.tenants is None:
        return _view(users.change(caller(), caller().name, body.password))
    manager = caller(Permission.MANAGE_USERS)
    return _view(
        users.change(manager, unquote(name), body.password, body.permissions, body.tenants)
    )


@router.delete("/users/<name>", summary="Delete a user")
def delete_user(name: str) -> dict[str, str]:
    users.delete(caller(Permission.MANAGE_USERS), unquote(name))
    return {"deleted": unquote(name)}
