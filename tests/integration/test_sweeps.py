"""Sweeps over more tenants than there is time for."""

from metergate.services import tenants


def test_a_sweep_that_runs_out_of_time_goes_on_with_the_tenants_that_it_missed(admin, frozen):
    for name in "BCDE":
        admin.post("/tenants", {"id": name})
    swept = []

    def slow(tenant):
        swept[-1].append(tenant)
        frozen.advance(seconds=16)

    for _ in range(3):
        swept.append([])
        tenants.sweep(slow)

    assert swept == [["ACME", "B"], ["C", "D"], ["E", "ACME"]]
