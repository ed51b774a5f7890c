"""An imported number that is a stored meter's, less its zeros or its capitals."""

import pytest


def imported(admin, *numbers, dry_run=False):
    body = {"meters": [{"meter_no": each} for each in numbers], "dry_run": dry_run}
    return [row["outcome"] or row["error"] for row in admin.post("meter-imports", body)["meters"]]


@pytest.mark.parametrize("dry_run", [True, False])
def test_it_makes_no_second_meter(admin, dry_run):
    imported(admin, "00812", "C1")

    zeros, capitals, other = imported(admin, "812", "c1", "8120", dry_run=dry_run)

    assert ("[ 00812 ]" in zeros, "[ C1 ]" in capitals, other) == (True, True, "created")


def test_a_list_that_has_both_means_two_meters(admin):
    imported(admin, "00812")

    assert imported(admin, "812", "00812") == ["created", "unchanged"]
    assert imported(admin, "812") == ["unchanged"]
