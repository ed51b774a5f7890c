import pytest

from metergate.domain.access import (
    ADMINISTRATION,
    EVERY_TENANT,
    Permission,
    User,
    tenant_id,
    user_name,
)
from metergate.domain.errors import ForbiddenError, InvalidError

READ, ADD = Permission.GET_METER_READ, Permission.ADD_METER


def user(permissions, tenants):
    return User("clerk", "", frozenset(permissions), frozenset(tenants))


def test_a_user_sees_its_own_tenants_or_every_one():
    assert [user([], own).sees("A") for own in ("A", "B", "", EVERY_TENANT)] == [1, 0, 0, 1]


def test_every_permission_is_needed_and_only_the_missing_are_named():
    user([READ, ADD], "A").require(READ, ADD)

    with pytest.raises(ForbiddenError, match=r"permission: Add Meter$"):
        user([READ], "A").require(READ, ADD)


@pytest.mark.parametrize(
    ("permissions", "tenants", "covered"),
    [
        ([READ], "AB", True),
        ([], "A", True),
        ([READ, ADD], "A", False),
        ([ADD], "A", False),
        ([READ], "AC", False),
        ([READ], EVERY_TENANT, False),
    ],
)
def test_nobody_hands_out_more_than_they_hold(permissions, tenants, covered):
    assert user([READ], "AB").covers(user(permissions, tenants)) is covered


def test_names_ignore_case_and_cannot_pose_as_every_tenant_or_the_product():
    assert (tenant_id(" acme "), user_name(" Clerk ")) == ("ACME", "clerk")
    with pytest.raises(InvalidError):
        tenant_id(EVERY_TENANT)
    with pytest.raises(InvalidError):
        user_name("(backfill)")


@pytest.mark.parametrize(
    ("permissions", "tenants", "may"),
    [
        (ADMINISTRATION, EVERY_TENANT, True),
        (ADMINISTRATION, "A", False),
        (ADMINISTRATION - {READ}, EVERY_TENANT, False),
    ],
)
def test_only_an_administrator_gives_a_permission_that_they_lack(permissions, tenants, may):
    assert user(permissions, tenants).covers(user([Permission.CONNECT_DISCONNECT], "A")) is may
