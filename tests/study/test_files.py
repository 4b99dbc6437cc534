import json

import pytest

from dag2est.base import limits
from dag2est.errors import SpecError
from dag2est.study import load_spec, spec_from_dict

HEAD = "treatment: A\noutcome: Y\nedges:\n  - A -> Y\n"  # four lines
TEXT = HEAD + "  - größe -> {A, Y}\n"
KEYS = {"treatment": "A", "outcome": "Y", "edges": ["A -> Y", "größe -> A", "größe -> Y"]}


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        (tmp_path / "study.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_spec(tmp_path / "study.yaml")

    return write_and_load


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", "\t\n")),
        TEXT.replace(" ", "\xa0"),
        TEXT.replace("t: A", "t: “A”"),
        f"---\n{TEXT}---\n",
        HEAD + "  - {A, Y} <- größe  # it's a group\n",
        HEAD + '  - "größe" -> A\n  - "größe -> Y"\n',
        TEXT.replace("- ", ""),
        TEXT.replace("- ", "").replace("edges:", "edges: >"),
        TEXT.replace("- ", "").replace("edges:", "edges: |"),
        json.dumps(KEYS),
        json.dumps(KEYS, indent="\t"),
    ],
)
def test_ordinary_variants_give_the_same_study(content, load):
    assert load(content) == spec_from_dict(KEYS)


def test_names_keep_their_spelling_and_levels_their_value(load):
    spec = load(HEAD + "  - 007 -> 1.10\nlatent: [007]\ncolumns: {1.10: NULL}\nregimes: {no: no, 0.50: .5, true: true}")
    assert (spec.graph.latent, spec.columns) == ({"007"}, {"1.10": ("NULL",)})
    assert spec.estimand.regimes == {"no": {"A": "no"}, "0.50": {"A": 0.5}, "true": {"A": 1}}


def test_anchors_and_merges(load):
    spec = load(HEAD + "compare:\n  a: &a {method: ipw, formula: 'E[Y]'}\n  b: {<<: *a, method: aipw}\n  c: *a\n")
    assert [(v.method, v.formula) for v in spec.compare.values()] == [(m, "E[Y]") for m in ("ipw", "aipw", "ipw")]


@pytest.mark.parametrize(
    "tail, line, message",
    [
        ("  - Z -> A\n  - Y -> Z\n  - X -> Y", 6, "cycle: A -> Y -> Z -> A"),
        ("  - |\n    Z -> A\n    Z => Y", 7, "'=> Y' is unexpected"),
        ("  - {A, Z} -> Y\nlatent:\n  - Z\n  - z", 8, "Did you mean 'Z'"),
        ("outcome: A", 5, r"'outcome' stands twice \(first on line 2\)"),
        ("models:\n  outcome: main\n  famly: poisson", 7, "Did you mean 'family'"),
        ("models:\n\toutcome: main", 6, "tabs"),
        ("latent:U\ntitle: x", 5, "space after the colon"),
        ("regimes: {a:1, b:0}", 5, "space after its colon"),
        ("title: Case 2: selection", 5, "holds a colon"),
        ("latent: [U\ntitle: x", 5, "brackets and quotes are closed"),
        ("  - [A, Z] -> Y", 5, "group in braces"),
        ("compare: {crude: {formula: E[Y | A=a]}}", 5, "formula in double quotes"),
        ("models: {outcome: [A + bs(X, df=3)]}", 5, "a comma cuts"),
        ('title: "C:\\data"', 5, "backslash"),
        ("title: \x07", 5, "control character"),
        ("title: !!python/name:os.getcwd ''", 5, "no YAML tags"),
        ("---\ntitle: x", 5, "second YAML document"),
        ("title: &a [*a]", 5, "refers to itself"),
        ("title: " + "[" * 100, 5, "nests deeper"),
        ("a: &a0 x\nb: [" + ", ".join(f"&a{n + 1} [*a{n}, *a{n}]" for n in range(40)) + "]", 6, "aliases expanded"),
    ],
)
def test_errors_give_the_line(tail, line, message, load):
    with pytest.raises(SpecError, match=rf"study\.yaml:{line}: .*{message}"):
        load(HEAD + tail + "\n")


@pytest.mark.parametrize(
    "content, message",
    [
        ("# nothing\n", "the study is empty"),
        ("A,Y\n1,0\n", "the study must be a mapping"),
        (b"PK\x03\x04\0\0", "not a text file"),
        ((HEAD + "title: Курение").encode("cp1251"), "Save the file as UTF-8"),
        (TEXT.encode() + "latent: größe".encode("cp1252"), "Save the file as UTF-8"),
        ("treatment: A\noutcome: Y\nedges: [L -> A, Y, A -> Y]", "'Y' stands alone"),
    ],
)
def test_refused_files(content, message, load):
    with pytest.raises(SpecError, match=message):
        load(content)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "study.yaml").touch()
    with pytest.raises(SpecError, match=r"no such file. Did you mean 'study\.yaml'"):
        load_spec(tmp_path / "stdy.yaml")


def test_a_file_past_the_limit(load):
    with pytest.raises(SpecError, match="larger than the limit"):
        load(HEAD + "#" * limits.STUDY_BYTES)


def group(prefix, size):
    return "{" + " ".join(f"{prefix}{n}" for n in range(size)) + "}"


@pytest.mark.parametrize(
    "keys",
    [
        {"edges": group("n", limits.NODES + 1)},
        {"edges": f"{group('a', 100)} <-> {group('b', 100)}"},
        {"edges": f"{group('a', 1000)} -> {group('b', 1000)}"},
        {"edges": "{" * 10_000},
        {"edges": None, "graph": "dag " + "{" * 10_000},
        {"formula": "E" * (limits.EXPRESSION_LENGTH + 1)},
        {"regimes": {n: n for n in range(limits.REGIMES + 1)}},
    ],
)
def test_limits(keys):
    with pytest.raises(SpecError, match="the limit of"):
        spec_from_dict({**KEYS, **keys})
