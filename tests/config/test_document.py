import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchd.config import limits, load_config, parse_config
from sketchd.errors import UsageError
from tests.config.helpers import HEAD, config, config_text, refusal, sketch
from tests.support.data import ROOT

TEXT = config_text("type: ams, key: größe")


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" ", "\xa0").encode(),
        f"```yaml\n{TEXT}```\n".encode(),
        TEXT.replace(": ", ":\t").replace("\n", " \t\n\t\n").encode(),
        "# Größe\n".encode("cp1252") + TEXT.encode(),
        f"---\n{TEXT}---\n".encode(),
    ],
)
def test_files_as_people_save_them_give_the_same_config(tmp_path, data):
    (tmp_path / "shop.yaml").write_bytes(data)
    assert load_config(tmp_path / "shop.yaml") == parse_config(TEXT)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (TEXT.encode("cp1252"), "shop.yaml:6: this line is not UTF-8"),
        (TEXT.replace("  ", "\t").encode(), "shop.yaml:4: this line is indented with a tab"),
        (f"{TEXT}name: other".encode(), 'shop.yaml:9: "name" is given twice; it is also on line 1'),
        (f"{TEXT}---\na: b".encode(), "a second YAML document"),
        (b"a: [b\nc: d\n", "shop.yaml:2: not valid YAML: .* from line 1"),
        (b"a: !!python/object/apply:os.getcwd []", "tags are not supported"),
        (b"a: &a [*a]", "no finished anchor"),
        (b"a: \x1b", r"U\+001B is not allowed"),
        ("a: \u201cb\u201d".encode(), "typographic quotes"),
        (b"# nothing", "the config is empty"),
        (b"- a", "found a list"),
        (b"[" * 33 + b"a" + b"]" * 33, "nested more than 32 deep"),
        (b"[" * 100_000, "nest"),
        (b"#" * (limits.MAX_CONFIG_BYTES + 1), "larger than 1,048,576 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_yaml_is_explained(tmp_path, data, said):
    (tmp_path / "shop.yaml").write_bytes(data)
    with pytest.raises(UsageError, match=said):
        load_config(tmp_path / "shop.yaml")


@pytest.mark.parametrize("form", ["[{}]", "{{<<: [{}]}}"])
def test_alias_bomb_is_refused(form):
    levels = [f"x-{n}: &a{n} " + form.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 20)]
    assert "with its aliases expanded" in refusal(rest="\n".join(["x-0: &a0 {a: b}", *levels]))


def test_anchors_and_merge_keys_share_settings():
    head = HEAD + "x-small: &small {type: ams, epsilon: 0.2, key: a}\n"
    merged = sketch("<<: *small, key: b", head=head)
    assert (merged.plan.epsilon, merged.key[0].text) == (0.2, "b")


def test_scalars_are_not_read_by_yaml_1_1_rules():
    read = sketch("type: count_min, key: [on, no, 1:30, 010], epsilon: 1e-3, top: 010")
    assert [path.text for path in read.key] == ["on", "no", "1:30", "010"]
    assert (read.plan.epsilon, read.plan.top) == (0.001, 10)


def test_field_paths_need_no_quotes_between_braces():
    read = sketch('type: ams, key: [items[].sku, a[0]["b.c"]], where: {tags[]: x}')
    assert [path.text for path in read.paths] == ["items[].sku", 'a[0]["b.c"]', "tags[]"]


def test_variables_work_in_every_value_and_stay_values(monkeypatch):
    monkeypatch.setenv("FIELD", "a}, top: 1 #${B}")
    monkeypatch.setenv("EMPTY", "")
    read = sketch("type: count_min, key: [${FIELD}, 'a$${X}'], top: ${EMPTY:-7}, window: ${NOT_SET:-1}m")
    assert [path.text for path in read.key] == ["a}, top: 1 #${B}", "a${X}"]
    assert (read.plan.top, read.window.size) == (7, 60_000)
    assert "shop.yaml:6: topics.t.sketches.s.key: the environment variable NOT_SET is not set" in refusal(
        "type: ams, key: ${NOT_SET}"
    )


def test_empty_variable_turns_the_token_off_only_when_that_is_asked_for(monkeypatch):
    monkeypatch.setenv("EMPTY", "")
    assert "the token is empty" in refusal(rest="http: {token: ${EMPTY}}")
    assert config(rest="http: {token: ${EMPTY:-}}").http.token is None


REFERENCE = (ROOT / "config/reference.yaml").read_text()
VALUES = [
    "",
    "[]",
    "{}",
    "[[a]]",
    "{a: b}",
    "-1",
    "1e999",
    "9" * 5000,
    '"\\0"',
    '"\\ud800"',
    "''",
    "${",
    "~a",
]


@given(st.data())
def test_any_edit_gives_a_config_or_a_usage_error(data):
    lines = REFERENCE.split("\n")
    at = data.draw(st.sampled_from([at for at, line in enumerate(lines) if ":" in line.partition("#")[0]]))
    lines[at] = f"{lines[at].partition(':')[0]}: {data.draw(st.sampled_from(VALUES) | st.text())}"
    with contextlib.suppress(UsageError):
        assert parse_config("\n".join(lines)).sketches
