import re

from tests.config.helpers import HEAD, config_text
from tests.support.command import sketchd
from tests.support.registry import LocalRegistry


def check(tmp_path, text, *options):
    (tmp_path / "shop.yaml").write_text(text)
    return sketchd("check", "-c", tmp_path / "shop.yaml", *options)


def test_report_gives_size_guarantee_and_costs(tmp_path):
    text = config_text("type: count_min, key: a, width: 1000, depth: 4, top: 3, group_by: g, max_groups: 9")
    status, out, err = check(tmp_path, text, "--partitions", 3)
    assert (status, err) == (0, "")
    assert "size       4 x 1,000 counters" in out
    # Markov's bound on each of four rows: 0.01 ^ (-1/4) / 1000.
    assert "each count within 0.316% of the total weight, with probability 99%" in out
    assert re.search(r"memory +at most [\d.]+ MiB, in 30 cells", out)
    assert re.search(r"snapshots +at most [\d.]+ MiB every 10s", out)
    # Ten groups, each with 3 rows and the maximum (3 series apiece) and 4 plain numbers.
    assert "series     at most 160" in out


def test_bad_config_gives_one_line_and_status_2(tmp_path):
    status, out, err = check(tmp_path, config_text("type: ams, key: a, epsilon: 5%"))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert 'shop.yaml:6: topics.t.sketches.s.epsilon: "5%" is not allowed' in err


def test_local_schema_is_read(tmp_path):
    (tmp_path / "t.avsc").write_text("{}")
    status, _, err = check(tmp_path, config_text(topic="format: avro\nschema: t.avsc"))
    assert (status, "t.avsc" in err) == (2, True)


def test_properties_that_do_not_go_together_are_found_without_a_broker(tmp_path):
    head = HEAD.replace("}", ", security.protocol: SASL_SSL, sasl.mechanism: PLAIN}")
    status, _, err = check(tmp_path, config_text(head=head))
    assert (status, "sasl.username and sasl.password must be set" in err) == (2, True)


def test_connect_tries_the_registry_login(tmp_path, broker, name):
    head = f"name: {name}\nkafka: {{bootstrap.servers: '{broker.address}'}}\n"
    with LocalRegistry(authorization="Bearer right-token") as registry:
        for token, said in (("right-token", "answers"), ("wrong-token", "refused the login")):
            text = config_text(
                head=head,
                topic="format: avro",
                rest=f"schema_registry: {{url: '{registry.url}', token: {token}}}",
            )
            assert f"the schema registry at {registry.url} {said}" in check(tmp_path, text, "--connect").out


def test_config_without_kafka_is_for_scanning(tmp_path):
    assert "for `sketchd scan` only" in check(tmp_path, config_text(head="")).out
    assert check(tmp_path, config_text(head=""), "--connect").status == 2


def test_connect_finds_partitions_and_faults_and_makes_nothing(tmp_path, broker, name):
    broker.create_topic(f"{name}-clicks", 7)
    broker.create_topic(f"{name}.snapshots")
    head = f"name: {name}\nkafka: {{bootstrap.servers: '{broker.address}'}}\n"
    text = config_text(head=head, rest=f"  {name}-click: {{sketches: {{n: {{type: morris}}}}}}")
    status, out, _ = check(tmp_path, text.replace("  t:", f"  {name}-clicks:"), "--connect")
    absent, policy = (line for line in out.splitlines() if line.startswith("FAILED"))
    assert status == 1
    assert f"Topic {name}-clicks, as 7 partitions" in out
    assert f'(did you mean "{name}-clicks"?)' in absent
    assert "cleanup.policy=delete" in policy
    assert {topic for topic in broker.topics() if name in topic} == {f"{name}-clicks", f"{name}.snapshots"}
    assert name not in {group.group_id for group in broker.admin.list_consumer_groups().result().valid}
