"""What holds for every tier: no real AWS, no real home, and seeded property tests."""

import os
import tempfile

import moto.core.models  # noqa: F401  It can stand in only for sessions that are made after this.
from hypothesis import HealthCheck, settings

from tests.support.loopback import install_guard

for name in [name for name in os.environ if name.startswith(("AWS_", "METERGATE_"))]:
    if name != "METERGATE_REFERENCE_DIR":
        del os.environ[name]

_state_home = tempfile.TemporaryDirectory(prefix="metergate-tests-")
os.environ.update(
    AWS_ACCESS_KEY_ID="test",
    AWS_SECRET_ACCESS_KEY="test",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    XDG_STATE_HOME=_state_home.name,
)

install_guard()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


_MAIN_PATHS = ("test_backbone.py", "test_tutorial.py")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name in ("e2e", "chaos") and item.path.name not in _MAIN_PATHS:
            item.add_marker("long")
