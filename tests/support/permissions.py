"""The pinned table of every route and the permissions that it needs: tests/permissions.txt."""

from pathlib import Path

from metergate.domain.access import EVERY_TENANT, Permission, User

PATH = Path(__file__).parents[1] / "permissions.txt"
_DENIED = "Access denied. This needs the permission"


def _read():
    lines = (line for line in PATH.read_text().splitlines() if line and not line.startswith("#"))
    rows = (map(str.strip, line.split("|")) for line in lines)
    return {
        route: {Permission(name.strip()) for name in names.split(",") if name != "none"}
        for route, names in rows
    }


TABLE = _read()


def user_with(permissions):
    return User("clerk", "", frozenset(permissions), frozenset({EVERY_TENANT}))


def _line(route, permissions):
    return f"{route} | {', '.join(each for each in Permission if each in permissions) or 'none'}"


def check(route, attempt):
    """`attempt` tries the route as a user, and returns the text of the reply."""

    def is_denied(permissions):
        return _DENIED in attempt(user_with(permissions))

    def found():
        return _line(route, {each for each in Permission if is_denied(set(Permission) - {each})})

    assert route in TABLE, f"If this is what it should need, add to tests/{PATH.name}:\n{found()}"
    needed = TABLE[route]
    holds = all(is_denied(set(Permission) - {each}) for each in needed) and not is_denied(needed)
    assert holds, f"tests/{PATH.name} says\n{_line(route, needed)}\nand the code\n{found()}"
