import json

import pytest
import yaml
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from secvne_ctl import SpecError, load_request, load_substrate
from secvne_ctl.spec import DEFAULT_SUBSTRATE, Document, Syntax, read_request
from tests.support.specs import pair

TEXT = st.text(st.characters(max_codepoint=0x9F) | st.sampled_from("é中🙂"))
DATA = st.recursive(
    st.none() | TEXT,
    lambda inner: st.lists(inner) | st.dictionaries(TEXT.filter("<<".__ne__), inner),
    max_leaves=8,
)
ANY_VALUE = (
    DATA | st.text() | st.booleans() | st.integers() | st.floats() | st.binary() | st.just({1: 2, None: 3, "\ud800": 4})
)


def parse(text, syntax=Syntax.YAML):
    return Document.parse(text if isinstance(text, bytes) else text.encode(), "f", syntax)


def test_what_yaml_would_mistake_stays_as_written():
    loaded = read_request(
        parse("name: 010\nnodes: {no: {cpu: 2e1, hosts: [{name: on, ip: 1.2.3.4/8, mac: 12:34:56:12:34:56}]}}")
    )
    [host] = loaded.nodes["no"].hosts
    assert (loaded.name, loaded.nodes["no"].cpu, host.name, host.mac) == ("010", 20, "on", "12:34:56:12:34:56")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("syntax", [Syntax.YAML, Syntax.JSON])
def test_byte_order_marks_and_windows_line_ends_are_understood(encoding, syntax):
    document = parse('{\r\n"name":\r\n"café"}'.encode(encoding), syntax)
    assert (document.data, document.lines["name",]) == ({"name": "café"}, 2)


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Genève", "cp1252"),
        ("Málaga", "cp1252"),
        ("Łódź", "cp1250"),
        ("Москва", "cp1251"),
        ("北京上海", "gbk"),
        ("東京と大阪", "cp932"),
    ],
)
def test_a_windows_code_page_is_recognised_and_named(name, page, caplog):
    assert parse(f"name: {name}".encode(page)).data == {"name": name}
    assert f"was read as {page}" in caplog.text


@pytest.mark.parametrize(
    ("text", "error"),
    [("```json\n{}\n```", "remove the ``` lines"), ("// mine\n{}", "JSON has no comments"), (" \n", "nothing in it")],
)
def test_json_that_was_pasted_or_left_empty_is_told_so(text, error):
    with pytest.raises(SpecError, match=error):
        parse(text, Syntax.JSON)


def test_a_declared_character_set_is_believed():
    assert Document.parse("a: Αθήνα".encode("cp1253"), "f", None, charset="windows-1253").data == {"a": "Αθήνα"}


def test_accents_and_spaces_that_look_the_same_are_the_same():
    text = "name: r\nnodes:\n\xa0\xa0cafe\u0301:\xa0{cpu: 1}\n  b: {cpu: 1}\nlinks: [{between: [café\u200b, b], bw: 1}]"
    assert read_request(parse(text)).links[0].between == ("café", "b")


def test_anchors_and_merges_work():
    data = parse("a: &big {cpu: 9, sec: 5}\nb: {<<: *big, sec: 1}\nc: *big").data
    assert (data["b"], data["c"]) == ({"cpu": "9", "sec": "1"}, data["a"])


def test_an_error_in_json_has_its_line_too(tmp_path):
    text = json.dumps(pair("r", bw=-1), indent="\t")
    (path := tmp_path / "r.JSON").write_text(text)
    with pytest.raises(SpecError) as raised:
        load_request(path)
    assert '"bw": -1' in text.splitlines()[raised.value.problems[0].line - 1]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "syntax", "error"),
    [
        ("a: [1,\nb: 2\n", Syntax.YAML, r"f:3: not valid YAML: .* from line 1"),
        ("a:\n\tb: 1\n", Syntax.YAML, r"f:2: not valid YAML: .*spaces, not tabs"),
        ("policy: ! (sec(a) >= 2) & cpu(a) = 1", Syntax.YAML, 'f:1: YAML takes "!" for a tag'),
        ("policy: >\n  cpu(a) = 1 # why\n  & sec(a) >= 5\n", Syntax.YAML, "f:2: YAML joins these lines"),
        ("a: 1\nb: \x07\n", Syntax.YAML, r"f:2: remove the control character U\+0007"),
        ("a: 1\n---\nb: 2\n", Syntax.YAML, "f:3: a second document"),
        ("a: &a [*a]", Syntax.YAML, r'f:1: a\[0\]: no anchor "a"'),
        ("[a]: 1", Syntax.YAML, "f:1: a key must be plain text"),
        ("# only a comment", Syntax.YAML, "f: there is nothing in it"),
        ("a: Zürich, Genève\n".encode() + b"b: caf\xe9", Syntax.YAML, "f:2: this is not UTF-8 text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", Syntax.YAML, "f: this is not text"),
        (BOMB, Syntax.YAML, "aliases expand to more than"),
        ("[" * 100_000, Syntax.YAML, "nest"),
        ("[" * 100_000, Syntax.JSON, "nested more than 32 levels"),
        ('{"a": 1,\n}', Syntax.JSON, r"f:[12]: not valid JSON"),
        ('{"a": 1,\n"a": 2}', Syntax.JSON, r"f:2: a: given twice \(first on line 1\)"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_text_gets_its_line_and_cause(text, syntax, error):
    with pytest.raises(SpecError, match=error):
        read_request(parse(text, syntax))


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(ValueError, match=r"gone\.yaml: cannot read the file: No such file"):
        load_substrate(tmp_path / "gone.yaml")


@given(DATA, st.sampled_from([None, 2, "\t"]), st.booleans())
def test_json_reads_as_the_json_module_reads_it(data, indent, ascii_only):
    assert parse(json.dumps([data], indent=indent, ensure_ascii=ascii_only), Syntax.JSON).data == [data]


@settings(max_examples=300)
@given(st.binary() | st.text("ab:-[]{},&*<\"'\n #|?!%").map(str.encode), st.sampled_from([*Syntax, None]))
def test_any_text_that_is_no_request_raises_our_error(content, syntax):
    with pytest.raises(SpecError):
        read_request(parse(content, syntax))


MACHINE = {"cloud": "c", "cpu": 1, "address": "10.0.0.1", "key": "0" * 64, "mtu": 1400, "vxlan": False}


def with_one_value_replaced(data, tree):
    if not isinstance(tree, dict | list) or data.draw(st.integers(0, 5)) == 0:
        return data.draw(ANY_VALUE)
    key = data.draw(st.sampled_from(list(tree) if isinstance(tree, dict) else range(len(tree))))
    changed = tree.copy()
    changed[key] = with_one_value_replaced(data, tree[key])
    return changed


@settings(max_examples=200)
@given(st.data())
@pytest.mark.parametrize(
    ("load", "valid"),
    [
        (load_request, pair("r") | {"acl": [{"action": "deny", "from": "h1", "to": "::/0", "protocol": 6, "port": 1}]}),
        (load_request, pair("r") | {"policy": "sec(a) >= 1 | cpu(b) = 1"}),
        (load_substrate, {"clouds": {"c": {"trust": 1}}, "nodes": {"s": MACHINE}, "controllers": ["ssl:[::1]:1"]}),
        (load_substrate, yaml.safe_load(DEFAULT_SUBSTRATE.read_text())),
    ],
)
def test_any_value_anywhere_loads_or_gets_a_printable_error(load, valid, data):
    changed = with_one_value_replaced(data, valid)
    assume(isinstance(changed, dict))
    problems = ()
    try:
        load(changed)
    except SpecError as error:
        problems = error.problems
    assert all(str(problem).isprintable() for problem in problems)
