"""The manual's restore script works."""

from metergate.adapters import aws
from metergate_tools.application import ROOT
from tests.support import manual
from tests.support.messages import add_meters, meter_xml
from tests.support.moto_stack import resources


def test_copying_back_undoes_the_damage_and_keeps_what_is_newer(stack, admin, monkeypatch):
    add_meters(admin, meter_xml("OLD", "1"))
    table = resources("AWS::DynamoDB::Table")["AccessTable"]
    shape = {key: table[key] for key in ("AttributeDefinitions", "KeySchema", "BillingMode")}
    aws.call("dynamodb", "create_table", TableName="restored", **shape)
    for item in stack.dump()["FleetTable"]:
        key = {"pk": item["pk"], "sk": item["sk"]}
        aws.call("dynamodb", "put_item", TableName="restored", Item=item)
        aws.call("dynamodb", "delete_item", TableName="FleetTable", Key=key)
    add_meters(admin, meter_xml("NEW", "2"))
    script = dict(manual.blocks((ROOT / "docs/how-to/recover.md").read_text()))["python"]
    monkeypatch.setattr("sys.argv", ["copy_back.py", "restored", "FleetTable"])

    exec(script, {})

    assert [meter["meter_no"] for meter in admin.each("meters", "meters")] == ["NEW", "OLD"]
