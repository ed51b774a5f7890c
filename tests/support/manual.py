"""The manual's pages, taken apart."""

import re
import textwrap

from metergate_tools.application import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]

_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def blocks(text):
    """Each fenced block, as its language and its content."""
    return [(language, textwrap.dedent(content)) for language, content in _FENCED.findall(text)]


def prose(text):
    return _FENCED.sub("", text)


def spans(text):
    """Each piece of code within a sentence."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(text))]


def shell_lines(text):
    scripts = (content for language, content in blocks(text) if language == "sh")
    return [line for script in scripts for line in script.replace("\\\n", " ").splitlines()]


def links(text):
    """The targets within the repository. No test fetches the others."""
    return [each for each in re.findall(r"\]\(([^)]+)\)", prose(text)) if "://" not in each]


def anchors(text):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", prose(text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
