from datetime import date

import openpyxl
import pytest

from metergate_tools.errors import CommandError
from metergate_tools.inventory_file import read_inventory

CLEAN = "meter_no,transponder_id\n007,0042\nZä,43\n"
METERS = [{"meter_no": "007", "transponder_id": "0042"}, {"meter_no": "Zä", "transponder_id": "43"}]


@pytest.fixture
def read(tmp_path):
    def read(content, encoding=None):
        (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_inventory(tmp_path / "f", encoding)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("ä", "a\N{COMBINING DIAERESIS}"),
        CLEAN + "Total,85\n",
        CLEAN.replace(",", "\t").encode("utf-16"),
        "sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r").rstrip(),
        'Stock, March\n\nFlexNet ID , Meter Number,Notes\n0042,="007","a\nb"\n,,\n43.0, "Zä" ,\n',
    ],
)
def test_ordinary_ways_of_saving_a_list_give_the_same_meters(read, content):
    assert [(row.fields, row.error) for row in read(content).rows] == [(m, None) for m in METERS]


def test_a_meter_number_is_never_read_by_a_guessed_encoding(read):
    with pytest.raises(CommandError, match=r"line 3.*--encoding"):
        read(CLEAN.encode("cp1252"))
    assert [row.fields for row in read(CLEAN.encode("cp1252"), "cp1252").rows] == METERS


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("007,44", "meter_no [ 007 ] is also in row 2"),
        ("E3,42", "transponder_id [ 42 ] is also in row 2"),
        ("1.23457E+11,44", "rounded"),
        ("E3,44,000", "more cells"),
    ],
)
def test_a_bad_row_is_named_by_its_line(read, line, error):
    *good, bad = read(CLEAN + line).rows

    assert [row.error for row in good] == [None, None]
    assert bad.number == 4
    assert error in bad.error


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header with a meter_no"),
        ("meter,meter_no\n1,2\n", "more than one column"),
        (CLEAN + '"E3,44\nE4,45\n', "line 4, has a quote that is never closed"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx or CSV"),
    ],
)
def test_an_unusable_file_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(CommandError, match=cause):
        read(content)


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    workbook = openpyxl.Workbook()
    sheet = workbook.create_sheet("Meters")
    for row in [["Stock"], ["Meter No", "Transponder"], ["007", 42], ["Zä", 43.0]]:
        sheet.append(row)
    sheet["B3"].number_format = "0000"
    sheet.append([date(2026, 3, 1)])
    sheet.append([1234567890123456789])
    workbook.save(tmp_path / "meters.xlsx")

    *good, dated, rounded = read_inventory(tmp_path / "meters.xlsx").rows

    assert [row.fields for row in good] == METERS
    assert (dated.number, "date" in dated.error, "15 digits" in rounded.error) == (5, True, True)


def meters(inventory):
    return [row.error or tuple(row.fields.values()) for row in inventory.rows]


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("10023456.0", "10023456"),
        ("10023456.00", "10023456"),
        ('"10,023,456"', "10023456"),
        ("1.0023456E7", "10023456"),
        ("'00812", "00812"),
        ("'00812'", "00812"),
        ("\u200b00812\xa0", "00812"),
        ('="1E5"', "1E5"),
        ("\uff11\uff12", "12"),
        ("12E345", "12E345"),
        ("END1", "END1"),
    ],
)
def test_what_was_certainly_done_to_an_identifier_is_undone(read, cell, meant):
    found = read(f"meter_no,location,account\n{cell},{cell},{cell}\n")

    assert meters(found) == [(meant, meant, meant)]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *[(cell, "rounded") for cell in ("1E+11", "1.23457e+11", "1.23457E11", '"1,23457E+11"')],
        *[(cell, "no value") for cell in ("NULL", "#N/A", "N/A", "nan", "None", "\\N", "-")],
        *[(cell, "date") for cell in ("1-Mar", "3/1/2026", "2026-03-01 00:00:00")],
        *[(cell, "error or formula") for cell in ("#REF!", "########", "=A4+1")],
        ("10.023.456", "thousands"),
        ("1234567890123450000", "15 digits"),
        ("", "no meter number"),
    ],
)
def test_a_meter_number_in_doubt_fails_its_row_with_the_cause(read, cell, cause):
    [error, good] = meters(read(f"Meter Number,Radio ID\n{cell},5500\nM2,5501\n"))

    assert (cause in error, good) == (True, ("M2", "5501"))


def test_a_null_in_another_column_is_no_value(read):
    found = read("Meter Number,Location,Rate,Name\nN1,NULL,NULL,Null\nN2,#N/A,N/A,\n")

    assert meters(found) == [("N1", "Null"), ("N2",)]


@pytest.mark.parametrize(
    "header",
    [
        "Report:,Meter\nMeter Number,Radio ID",
        "Meter\nMeter Number,Radio ID",
        "Co-op\nMeter Inventory Report,,\nRun date:,12/19/2026,\n\nMeter #,FlexNet ID",
        "Meter,Radio\nNumber,ID",
        "Meter,\nSerial,Endpoint\nNumber,ID",
        "Identity,\nMETER_NBR,ERT ID",
        "Meter Number,Radio ID\nmeter_no,transponder_id",
        "Meter Number,Radio ID\n(text),",
        "meter_no,transponder_id\n--------,--------------",
        '"Meter\nNumber",MXU ID',
        *(f"{name},RepID" for name in ("MTR_NO", "Meter Serial Number", "Badge Number")),
        *(f"MeterNumber,{name}" for name in ("Radio #", "FlexNet #")),
    ],
)
@pytest.mark.parametrize("separator", ",;")
def test_the_header_is_found_below_titles_and_across_rows(read, header, separator):
    found = read(f"{header}\nQ1,6000\nQ2,6001\n".replace(",", separator))

    assert meters(found) == [("Q1", "6000"), ("Q2", "6001")]


@pytest.mark.parametrize(
    "footer",
    [
        *("Count:,1", "END", "Page 1 of 1,", "Total meters: 2,", "2 rows selected."),
        *("(1 rows affected)", "*** End of Report ***", "Printed 12/19/2026", ",Total: 1"),
        "Stock\nMeter #,FlexNet ID",
    ],
)
def test_a_footer_makes_no_meter(read, footer):
    assert meters(read(f"Stock\nMeter #,FlexNet ID\nG1,5300\n{footer}\n")) == [("G1", "5300")]


@pytest.mark.parametrize("note", ["Confidential", "1"])
def test_an_unknown_footer_fails_its_row(read, note):
    assert "looks like a note" in meters(read(f"Meter #,FlexNet ID\nG1,5300\n{note}\n"))[1]


def test_a_second_table_with_other_columns_is_refused(read):
    with pytest.raises(CommandError, match="row 3, starts a table"):
        read("Meter,Radio\nA1,1\nRadio,Meter,Rate\n2,A2,R\n")


def test_a_billing_systems_columns_are_known(read):
    found = read(
        "Account #,Customer Name,Service Address,City,Meter ID,Meter #,Endpoint ID,Cycle,"
        "Multiplier,Premise ID,Rate Schedule,Service,TZ,Latitude\n"
        "100234-01,Muñoz,12 Elm St,Springfield,1,AD1,6100,7,40,7001.0,R1,ELEC,EST,44.9\n".encode(
            "cp1252"
        )
    )

    assert found.rows[0].fields == {
        **{"account_number": "100234-01", "customer_name": "Muñoz", "address1": "12 Elm St"},
        **{"city": "Springfield", "meter_no": "AD1", "transponder_id": "6100", "rate_code": "R1"},
        **{"billing_cycle": "7", "multiplier": "40", "service_location": "7001"},
        **{"service_type": "Electric", "time_zone": "EST"},
    }
    assert found.ignored == ["the column [ Meter ID ]", "the column [ Latitude ]"]
    assert ["daylight" in found.warnings[0], "Windows-1252" in found.warnings[1]] == [True, True]


def test_meters_at_one_location_must_agree_on_its_cycle(read):
    found = meters(read("Meter,Location,Cycle\nA1,L1,7\nA2,L1,07\nA3,L1,8\n"))

    assert found[1:] == [("A2", "L1", "07"), "Row 2 gives location [ L1 ] the billing_cycle [ 7 ]"]


def test_a_mapping_names_other_columns_and_outranks_the_usual_ones(tmp_path):
    path = tmp_path / "f.csv"
    path.write_text("Meter,Zähler,Funk,Rate\n1,Z1,42,R1\n")

    found = read_inventory(path, mapping=["zähler=meter_no", "transponder_id=Funk", "Rate="])

    assert found.rows[0].fields == {"meter_no": "Z1", "transponder_id": "42"}
    with pytest.raises(CommandError, match=r"no column \[ Funke \]"):
        read_inventory(path, mapping=["Funke=transponder_id"])


@pytest.mark.parametrize(
    ("value", "number_format", "outcome"),
    [
        (812, '"E"00000', "E00812"),
        (813, "000\\-000", "000-813"),
        (814, "00000;@", "00814"),
        (1234567, "[Red]00-000_)", "1234-567"),
        (123456789012, "0.00E+00", "123456789012"),
        (10023456, "#,##0.00", "10023456"),
        (5, "[<=99]000;0", "unclear"),
        ("=A1+1", "General", "no saved value"),
    ],
)
def test_a_workbooks_number_is_read_with_its_format(tmp_path, value, number_format, outcome):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Meter #", "FlexNet ID"])
    workbook.active.append([value, 6400])
    workbook.active["A2"].number_format = number_format
    workbook.save(tmp_path / "f.xlsx")

    [row] = read_inventory(tmp_path / "f.xlsx").rows

    assert outcome in row.error if row.error else row.fields["meter_no"] == outcome


def test_a_column_named_state_is_an_addresss_only_if_it_holds_codes(read):
    assert meters(read("Meter,State\nA1,MN\n")) == [("A1", "MN")]
    assert read("Meter,State\nA1,Active\n").ignored == ["the column [ State ]"]


def test_names_in_another_code_page_are_not_taken_for_western_ones(read):
    with pytest.raises(CommandError, match=r"line 2.*--encoding"):
        read("Meter,Customer\nA1,Кузнецов\n".encode("cp1251"))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *[(cell, "error or formula") for cell in ("#NV", "#BEZUG!", "#¡DIV/0!", "#Deleted")],
        *[
            (cell, "amount")
            for cell in ('"$1,234.00"', "(1234)", "12%", "-824", '"10023,5"', "1.5")
        ],
        *[(cell, "date") for cell in ("01.Mrz", "2026/3/1", "12:30:00")],
        ("0", "no value"),
        ("A\N{EN DASH}7", "dash"),
    ],
)
def test_a_number_shown_as_something_else_fails_its_row(read, cell, cause):
    assert cause in meters(read(f"Meter Number,Radio ID\n{cell},5500\n"))[0]


def test_a_spreadsheets_true_is_a_yes_and_no_meter(read):
    found = meters(read("Meter,Protected\nA1,TRUE\nTrue,FALSE\n"))

    assert (found[0], "garbled" in found[1]) == (("A1", "TRUE"), True)


@pytest.mark.parametrize(
    ("lines", "causes"),
    [
        ("A2,Doe, Jane,7,", ["more cells"]),
        ("A2,12 Elm\nApt4,7,1", ["line break", "line break"]),
        ('A2,"Bob,7,1\nA3,Cy",8,40', ["stray quote"]),
        ("Route-13,,,", ["a note"]),
        ("17", ["a note"]),
        ("varchar,varchar,int,int\nTRAILER,2,,", []),
    ],
)
def test_a_row_whose_cells_have_slipped_fails(read, lines, causes):
    found = read(f'Meter,Name,Cycle,Multiplier\nA1,"Al,\nJr",7,1\n{lines}\nA9,Di,7,1\n')
    first, *bad, last = meters(found)

    assert (first, last) == (("A1", "Al, Jr", "7", "1"), ("A9", "Di", "7", "1"))
    assert all(cause in error for cause, error in zip(causes, bad, strict=True))


def test_a_short_row_among_whole_ones_gets_a_warning(read):
    assert "row 3" in read("Meter,Rate,Cycle\nA1,R1,7\nA2,7\nA3,R1,7\n").warnings[0]
    assert read("Meter,Rate,Cycle\nA1,R1\nA2,R1\n").warnings == []


def test_a_workbooks_merged_hidden_and_quoted_cells(tmp_path):
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    for row in [["Meter", "Multiplier"], ["A1", 40], ["A2"], ['="1E5"', 2]]:
        sheet.append(row)
    sheet.merge_cells("B2:B3")
    sheet.row_dimensions[4].hidden = True
    workbook.save(tmp_path / "f.xlsx")

    found = read_inventory(tmp_path / "f.xlsx")

    assert meters(found) == [("A1", "40"), ("A2", "40"), ("1E5", "2")]
    assert found.warnings == ["Hidden rows are imported too: row 4"]
