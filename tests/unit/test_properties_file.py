import pytest

from metergate_tools.errors import CommandError
from metergate_tools.properties_file import MAX_BYTES, read_settings

SAMPLE = """\
# From the web host
esm.maxBackfillDays = 45
! another comment
GATEWAY.RATECODES: R1, \\
    Été
Multispeak.CBMR.DestinationURL=https\\://cis.example.com/cb
esm.suppressMetaPing TRUE
db.password=hunter2
"""
SETTINGS = {
    "esm.maxBackfillDays": 45,
    "Gateway.RateCodes": ("R1", "Été"),
    "Multispeak.CBMR.DestinationURL": "https://cis.example.com/cb",
    "esm.suppressMetaPing": True,
}


def read(tmp_path, *contents):
    paths = [tmp_path / f"{number}.properties" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return read_settings(paths)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be"])
def test_a_file_gives_the_same_settings_however_it_was_saved(tmp_path, encoding, newline):
    imported = read(tmp_path, SAMPLE.replace("\n", newline).encode(encoding))

    assert imported.settings == SETTINGS
    assert [(each.line, each.name) for each in imported.unused] == [(8, "db.password")]
    assert "hunter2" not in repr(imported)


def test_accents_survive_mixed_encodings_and_combining_marks(tmp_path):
    content = b"# caf\xe9\n" + "Gateway.RateCodes=E\u0301t\xe9".encode()

    assert read(tmp_path, content).settings == {"Gateway.RateCodes": ("Été",)}


def test_each_line_that_is_not_used_has_its_reason(tmp_path):
    first = b"Gateway.MaxDials=6\nesm.maxBackfilDays=3\nesm.retentionDays=\nGateway.MaxCycle=many"

    imported = read(tmp_path, first, b"gateway.maxdials=8")

    assert imported.settings == {"Gateway.MaxDials": 8}
    assert [(each.reason, each.invalid) for each in imported.unused] == [
        (f"set again in {tmp_path}/1.properties, line 1", False),
        ("no such setting (did you mean esm.maxBackfillDays?)", False),
        ("it has no value", False),
        ("[ many ] must be a whole number", True),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"a=1\nb=C:\\users", "line 2, has a"),
        (b"<properties/>", "is not a .properties file"),
        (b"PK\x03\x04\x14\0\0\0\x08", "is not a .properties file"),
        (b"#" * (MAX_BYTES + 1), "more than the limit"),
    ],
    ids=["escape", "xml", "zip", "large"],
)
def test_a_file_that_cannot_be_read_names_the_cause(tmp_path, content, cause):
    with pytest.raises(CommandError, match=cause):
        read(tmp_path, content)
