"""Whatever the manual links to or names exists, and the manual stays short."""

import json
import pkgutil
import re
import shlex
from fnmatch import fnmatchcase

import pytest
import typer

from metergate.domain.settings import catalogue
from metergate_tools.application import ROOT, load_template
from metergate_tools.cli.main import app
from tests.support import manual

MAX_WORDS = 26_939
METERGATE = typer.main.get_command(app)
TEMPLATE = load_template()
CORE = ROOT / "layers" / "core" / "metergate"
SOURCES = [*CORE.rglob("*.py"), *(ROOT / "tools").rglob("*.py"), *(ROOT / "tests").rglob("*.py")]


def broken_links(text, page):
    for link in manual.links(text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in manual.anchors(target.read_text())):
            yield link


def flags_of(command):
    return {"--help"} | {
        flag for each in command.params for flag in each.opts + each.secondary_opts
    }


def every_flag(command):
    return flags_of(command).union(*map(every_flag, getattr(command, "commands", {}).values()))


def unknown_commands(text, page):
    for line in [*manual.spans(text), *manual.shell_lines(text)]:
        if call := re.search(r"(?:^|\| |bin/)metergate ([^|>]*)", line):
            command, words = METERGATE, shlex.split(call[1], comments=True)
            while words and not words[0].startswith("-") and hasattr(command, "commands"):
                command = command.commands.get(words.pop(0))
            if not command or {each for each in words if each.startswith("-")} - flags_of(command):
                yield line
        elif re.match(r"--\w", line) and line.split()[0] not in every_flag(METERGATE):
            yield line


def unknown_settings(text, page):
    """A name may also be a prefix, or have a * in it."""
    families = {name.split(".")[0] for name in catalogue() if "." in name}
    code = "\n".join([*manual.spans(text), *manual.shell_lines(text)])
    dotted = re.findall(rf"(?<![\w./-])(?:{'|'.join(families)})\.[\w.*]*[\w*]", code)
    for name in [*dotted, *re.findall(r"settings set (\S+)", code)]:
        if not any(fnmatchcase(each, name) or each.startswith(f"{name}.") for each in catalogue()):
            yield name


def unknown_routes(text, page):
    paths = json.loads((ROOT / "docs" / "openapi.json").read_text())["paths"]
    known = {
        f"{method.upper()} {path.rpartition('/tenants/{tenant}')[2]}"
        for path in paths
        for method in paths[path]
    }
    for span in manual.spans(text):
        if re.match(r"[A-Z]+ /(?!field/)", span) and span.partition("?")[0] not in known:
            yield span


def unknown_targets(text, page):
    known = re.findall(r"^([\w.-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for line in [*manual.spans(text), *manual.shell_lines(text)]:
        if call := re.match(r"make ([a-z][a-z0-9. -]*)", line):
            yield from (target for target in call[1].split() if target not in known)


def unknown_resources(text, page):
    for span in manual.spans(text):
        is_resource = re.fullmatch(r"[A-Z]\w+(Alarm|Logs|Table|Letters|Function|Bucket)", span)
        if is_resource and span not in TEMPLATE["Resources"]:
            yield span


def unknown_code(text, page):
    for span in manual.spans(text):
        if re.fullmatch(r"metergate(_tools)?(\.\w+)+", span):
            try:
                pkgutil.resolve_name(span)
            except (ImportError, AttributeError):
                yield span
        is_path = re.fullmatch(r"[a-z]+/([\w/.-]+(/|\.py|\.toml))?", span)
        if is_path and not (ROOT / span).exists() and not (CORE / span).exists():
            yield span


MISTAKES = {
    broken_links: ["[a](nowhere.md)", "[a](cli.md#nowhere)"],
    unknown_commands: ["`metergate meters rename`", "`metergate usage M1 --all`", "`--nothing`"],
    unknown_settings: ["`esm.nothing`", "```sh\nmetergate settings set Zone UTC\n```"],
    unknown_routes: ["`PUT /meters`"],
    unknown_targets: ["`make test nothing`"],
    unknown_resources: ["`NothingAlarm`"],
    unknown_code: ["`metergate.domain.nothing`", "`services/nothing.py`"],
}


@pytest.mark.parametrize("check", MISTAKES)
def test_no_page_has(check):
    found = {page: list(check(page.read_text(), page)) for page in manual.PAGES}

    assert {str(page.relative_to(ROOT)): each for page, each in found.items() if each} == {}


@pytest.mark.parametrize("check", MISTAKES)
def test_a_mistake_would_be_noticed(check):
    page = ROOT / "docs" / "README.md"

    assert [text for text in MISTAKES[check] if not list(check(text, page))] == []


def test_the_index_leads_to_every_page():
    index = ROOT / "docs" / "README.md"
    listed = {(index.parent / link).resolve() for link in manual.links(index.read_text())}

    assert set(manual.PAGES) - listed == {index, ROOT / "README.md"}


def test_every_page_that_the_code_names_exists():
    files = [*SOURCES, ROOT / "template.yaml", ROOT / "infra" / "samconfig.example.toml"]
    named = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())}

    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_deployment_options_are_the_parameters_of_the_template():
    table = re.findall(r"^\| (`.+?) \|", (ROOT / "docs" / "deploy.md").read_text(), re.MULTILINE)

    assert set(manual.spans(" ".join(table))) == set(TEMPLATE["Parameters"])


def test_the_manual_is_no_longer_than_that_of_the_first_release():
    """Counted as `wc -w` does: code, table borders and the generated settings page included."""
    assert sum(len(page.read_text().split()) for page in manual.PAGES) <= MAX_WORDS
