"""Atheris on one parser. A finding is a crash, 2 s, 256 MB, or a broken promise of the target."""

import shutil
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["metergate", "metergate_tools.collector"]):
    import metergate.protocols.eagle.upload
    import metergate.protocols.esm.frames
    import metergate.protocols.esm.payload
    import metergate.web.soap.operations  # noqa: F401
    from tests.fuzz import collector_targets

from tests.fuzz.targets import TARGETS, WORDS

FINDINGS = Path(".metergate/fuzz")

name, seed, seconds = sys.argv[1:]
check, examples = (TARGETS | collector_targets.TARGETS)[name]
corpus = FINDINGS / "corpus" / name
shutil.rmtree(corpus, ignore_errors=True)  # so that a seed always starts from the same place
corpus.mkdir(parents=True)
for number, example in enumerate(examples()):
    (corpus / str(number)).write_bytes(example)
words = FINDINGS / "words"
words.write_text("".join('"' + "".join(f"\\x{b:02x}" for b in word) + '"\n' for word in WORDS))
flags = {
    "seed": seed,
    "max_total_time": seconds,
    "max_len": 4096,
    "timeout": 2,
    "malloc_limit_mb": 256,
    "dict": words,
    "artifact_prefix": f"{FINDINGS}/{name}-",
    "verbosity": 0,
    "print_final_stats": 1,
}
atheris.Setup([name, str(corpus), *(f"-{flag}={value}" for flag, value in flags.items())], check)
atheris.Fuzz()
