import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, Field

from msddp_mpc import files
from msddp_mpc.errors import InputError

TEXT = "name: Müller 5°\nsize: 1e-3\nlist:\n  - 100\n"
DATA = {"name": "Müller 5°", "size": 0.001, "list": [100]}


class Leg(BaseModel, extra="forbid"):
    length: float = Field(ge=0, le=2)


class Body(BaseModel, extra="forbid"):
    legs: list[Leg]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, mark, encoding, newline):
    path = tmp_path / "a.yaml"
    path.write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    assert files.read_text(path) == TEXT
    assert files.read_yaml(path) == DATA


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1E3", 1000.0),
        ("-.5", -0.5),
        ("+2.", 2.0),
        ("010", 10),
        ("\u22120.5", -0.5),
        ("1:30", "1:30"),
        ("no", "no"),
        ("2024-01-02", "2024-01-02"),
    ],
)
def test_scalars_mean_what_people_mean(text, value):
    assert files.parse_yaml(f"key:\xa0{text}", "test") == {"key": value}


def test_a_comment_in_another_code_page_does_no_harm(tmp_path):
    (tmp_path / "a.yaml").write_bytes("a: 1  # 高さ、".encode("cp932"))
    assert files.read_yaml(tmp_path / "a.yaml") == {"a": 1}


def test_merge_keys_may_be_overridden():
    data = files.parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "test")
    assert data["b"] == {"x": 1, "y": 3}


def doubling_aliases(levels):
    lines = [f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]" for i in range(1, levels)]
    return "\n".join(["a0: &a0 [0]", *lines]).encode()


BAD_FILES = {
    "empty": b" \n",
    "empty but for comments": b"# nothing\n",
    "a.yaml:2: not valid YAML": b"a: 1\nb: [1, }",
    "not valid YAML": b"a: [{time: 1",
    "cut short": "a: 1".encode("utf-16")[:-1],
    "not a text file": b"ab\0\0cd",
    "a.yaml:3: duplicate key 'b', first given on line 2": b"a:\n  b: 1\n  b: 2",
    "spaces, not tabs": b"a:\n\tb: 1",
    "remove the ``` lines": b"```yaml\na: 1\n```",
    "key: value": b"- 1",
    "2 YAML documents": b"a: 1\n---\na: 2",
    "limit of 32": b"a: " + b"[" * 99 + b"]" * 99,
    "nest": b"a: " + b"[" * 100_000,
    "limit of 200000": doubling_aliases(30),
    "limit of 2 MiB": b"#" * (files.MAX_YAML_BYTES + 1),
    "contains itself": b"a: &a [*a]",
    "constructor": b"a: !!python/name:os.getcwd",
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_refused_by_name(tmp_path, message):
    path = tmp_path / "a.yaml"
    path.write_bytes(BAD_FILES[message])
    with pytest.raises(InputError, match=message) as refusal:
        files.read_yaml(path)
    assert str(refusal.value).startswith(str(path))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path, tmp_path / "missing"):
        with pytest.raises(InputError, match=path.name):
            files.read_text(path)


@pytest.mark.parametrize(
    ("leg", "message"),
    [
        ({"lenght": 1}, "unknown key 'legs[0].lenght'; did you mean 'length'?"),
        ({"length": 3}, "legs[0].length is 3: should be less than or equal to 2 (the range is 0"),
        ({"length": True}, "legs[0].length is true: should be a number"),
        ({"length": "far"}, "legs[0].length is 'far': should be a valid number"),
        ({}, "legs[0].length is missing"),
    ],
)
def test_a_wrong_value_is_named_with_what_is_allowed(leg, message):
    with pytest.raises(InputError) as refusal:
        files.validate(Body, {"legs": [leg]}, "body.yaml")
    assert str(refusal.value).startswith(f"body.yaml: {message}")


PIECES = ["legs", "length", ": ", "- ", "\n", "  ", "1", ".", "e", "<<", "&a ", "*a", "!!int "]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*PIECES, *"[]{},?'\t\x01#|"]), max_size=15).map("".join))
def test_any_text_gives_a_model_or_an_input_error(text):
    try:
        assert isinstance(files.validate(Body, files.parse_yaml(text, "a"), "a"), Body)
    except InputError as error:
        assert str(error).startswith("a:")
