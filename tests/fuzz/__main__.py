"""Run each fuzzer in a process of its own: libFuzzer ends the one that it runs in."""

import argparse
import subprocess
import sys

TARGETS = ("soap", "eagle", "esm", "p1", "ert", "dlms", "api")

parser = argparse.ArgumentParser(prog="make fuzz")
parser.add_argument("targets", nargs="*", help=f"Any of {', '.join(TARGETS)}; by default all")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--seconds", type=int, default=90, help="How long each goes on")
options = parser.parse_args()
if unknown := set(options.targets) - set(TARGETS):
    parser.error(f"there is no fuzzer {', '.join(sorted(unknown))}")

failed = []
for target in options.targets or TARGETS:
    module = ["tests.fuzz.api"] if target == "api" else ["tests.fuzz.parsers", target]
    if subprocess.call([sys.executable, "-m", *module, str(options.seed), str(options.seconds)]):
        failed.append(target)
print(f"Faults found by: {', '.join(failed)}" if failed else "No fault found")
sys.exit(bool(failed))
