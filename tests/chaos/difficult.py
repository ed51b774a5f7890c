"""A few difficult meters in a chaos run. They have a tenant of their own, since some gaps stay."""

import random
from dataclasses import replace
from datetime import UTC, datetime

from metergate_tools.client import Client
from metergate_tools.simulators.difficult.plan import DifficultPlan
from metergate_tools.simulators.difficult.run import DifficultFleet
from metergate_tools.simulators.difficult.truth import Hardship
from metergate_tools.simulators.fleet.network import Air
from tests.chaos.rig import Insistent
from tests.support import conservation


class DifficultMeters:
    def __init__(self, admin, count, seed):
        tenant = f"HARD{seed}"
        admin.post("/tenants", {"id": tenant})
        self.client = Client(replace(admin.connection, tenant=tenant), Insistent())
        # The run's clock skips ahead, and so would leave a slow answer behind.
        choices = [each for each in Hardship if each is not Hardship.SLOW]
        hardships = tuple(random.Random(seed).sample(choices, count))
        plan = DifficultPlan(count, 1, seed, datetime.now(UTC).date(), hardships)
        self.fleet = DifficultFleet(self.client, plan, Air(0.2, 0.1, 0.2, seed))
        self.fleet.provision()

    def play(self):
        self.fleet.send_history()
        self.fleet.speak_again()

    def tend(self):
        return self.fleet.tend()

    def verify(self):
        counts = conservation.verify(self.client, self.fleet)
        return f"{counts['days']} days of difficult meters"
