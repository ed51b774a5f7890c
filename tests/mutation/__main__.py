"""`make mutate`: how many small wrong changes to the rules for money and access fail a pure test.

The tests are collected once. Each mutant gets a fork of that process, in which its function's code
is swapped, and only the tests that reach its line are run, the quickest first.
"""

import gc
import importlib
import os
import pickle
import re
import signal
import sys
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType

import pytest
from _pytest.runner import runtestprotocol
from hypothesis import Phase, settings

from tests.mutation.mutants import mutants_of

ROOT = Path(__file__).parents[2]
CORE = ROOT / "layers/core"
RULES = {
    "readings": ("domain/resolver/*.py", "domain/registers.py"),
    "billing": ("domain/billing.py", "domain/exchanges.py"),
    "assignments": ("domain/device_history.py", "domain/devices.py", "domain/installations.py"),
    "permissions": ("domain/access.py",),
}
LEAST_KILLED = 0.9
_SPARE_SECONDS = 1


def forked(work):
    """What `work` returns in a copy of this process, or None if it dies there."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(work(), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        reply = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(reply) if reply else None


def passes(test):
    return not any(report.failed for report in runtestprotocol(test, log=False))


class MutationRun:
    """A pytest plugin that takes the place of its loop over the tests."""

    def __init__(self, rules):
        self.rules, self.scores, self.reached_on_import = rules, {}, defaultdict(set)
        self.files = {str(path) for paths in rules.values() for path in paths}

    def pytest_sessionstart(self):
        settings.register_profile("mutation", settings(), phases=[Phase.explicit, Phase.generate])
        settings.load_profile("mutation")  # no time goes on shrinking a failure

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        """A table of cases may call the rules while its module is imported."""
        if not isinstance(collector, pytest.Module):
            return (yield)
        with self._tracing(self.reached_on_import, collector):
            return (yield)

    @contextmanager
    def _tracing(self, reached, by):
        def on_line(frame, *_):
            reached[frame.f_code.co_filename, frame.f_lineno].add(by)
            return on_line

        sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename in self.files else None)
        try:
            yield
        finally:
            sys.settrace(None)

    def pytest_runtestloop(self, session):
        self.tests = session.items
        self.functions = defaultdict(list)
        for each in gc.get_objects():
            if type(each) is FunctionType and each.__code__.co_filename in self.files:
                self.functions[each.__code__.co_filename, each.__code__.co_qualname].append(each)
        gc.freeze()
        self.reached, self.seconds, failing = forked(self._survey)
        if failing:
            pytest.exit(f"These fail with no mutant: {', '.join(failing)}", 2)
        modules = set().union(*self.reached_on_import.values())
        if not forked(lambda: all(passes(t) for each in modules for t in _imported_again(each))):
            pytest.exit("The tests fail with no mutant once they are imported again", 2)
        for area, paths in self.rules.items():
            mutants = [mutant for path in paths for mutant in mutants_of(path)]
            survivors = [mutant for mutant in mutants if self._survives(mutant)]
            print(*(f"\nSurvived: {mutant}" for mutant in survivors), sep="", end="", flush=True)
            self.scores[area] = (len(mutants) - len(survivors), len(mutants))
        return True

    def _survey(self):
        """The tests that reach each line, how long each takes, and those that fail."""
        reached, seconds, failing = defaultdict(set), [], []

        for number, test in enumerate(self.tests):
            began = time.process_time()
            with self._tracing(reached, number):
                failing += [] if passes(test) else [test.nodeid]
            seconds.append(time.process_time() - began)
        return reached, seconds, failing

    def _survives(self, mutant):
        file, code = str(mutant.path), mutant.compiled()
        numbers, modules = (
            set().union(*(reached[file, line] for line in mutant.lines))
            for reached in (self.reached, self.reached_on_import)
        )

        def all_pass():
            for function in self.functions[file, mutant.name]:
                function.__code__ = code
            for number in sorted(numbers, key=self.seconds.__getitem__):
                _allow(self.seconds[number])
                if not passes(self.tests[number]):
                    return False
            _allow(sum(self.seconds))
            return all(passes(test) for module in modules for test in _imported_again(module))

        return not (numbers or modules) or bool(forked(all_pass))


def _allow(seconds):
    """An endless loop is a failure too. The signal ends the process."""
    signal.setitimer(signal.ITIMER_PROF, 2 * seconds + _SPARE_SECONDS)


def _imported_again(module):
    del sys.modules[module.obj.__name__]
    return pytest.Module.from_parent(module.parent, path=module.path).collect()


def main(wanted):
    """Each argument is an area, or the name of one of its files."""
    rules = {}
    for area, patterns in RULES.items():
        found = [sorted((CORE / "metergate").glob(pattern)) for pattern in patterns]
        assert all(found), f"A file of the rules for {area} is gone"
        paths = [p for each in found for p in each if not wanted or {area, p.name} & set(wanted)]
        rules |= {area: paths} if paths else {}
    if not rules:
        sys.exit(f"Name one of {', '.join(RULES)}, or one of their files")
    paths = [path.relative_to(CORE).with_suffix("") for each in rules.values() for path in each]
    for path in paths:
        importlib.import_module(".".join(path.parts).removesuffix(".__init__"))
    named = re.compile(
        rf"metergate\.domain(\.| import .*)({'|'.join(p.parts[2] for p in paths)})\b"
    )
    tests = [p for p in sorted(ROOT.glob("tests/unit/test_*.py")) if named.search(p.read_text())]
    run = MutationRun(rules)
    options = ["-qq", "--capture=no", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"]
    if status := pytest.main([*options, *map(str, tests)], plugins=[run]):
        sys.exit(status)
    for area, (killed, count) in run.scores.items():
        print(f"{area}: {killed} of {count} mutants killed, {killed / count:.1%}")
    sys.exit(any(killed < LEAST_KILLED * count for killed, count in run.scores.values()))


if __name__ == "__main__":
    main(sys.argv[1:])
