"""Configs as people save and mistype them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpmads_cli.config.keys import SECTIONS
from dpmads_cli.config.load import load_config, parse_config
from dpmads_cli.errors import UsageError

CLEAN = """\
# R\u00e9glages
[blackbox]
command = "./simulate"

[problem]
x0 = [1, 2.5]
names = ["width", "height"]

[algorithm]
name = "dpmads"

[stop]
max_evaluations = 1000000
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, *overrides):
        (tmp_path / "a.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config("a.toml", overrides)

    return load


@pytest.fixture
def refusal(load):
    def refusal(content, *overrides):
        with pytest.raises(UsageError) as caught:
            load(content, *overrides)
        return str(caught.value)

    return refusal


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"])
def test_encodings_and_line_ends(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end).encode(encoding)) == load(CLEAN)


def test_a_guessed_code_page_is_announced_when_it_matters(load):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load(CLEAN.replace("width", "d\u00e9bit").encode("cp1252")).problem.names[0] == "d\u00e9bit"


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('"dpmads"', '"DpMads"'),
        ('"dpmads"', '" DPMADS "'),
        ("1000000", "1e6"),
        ("1000000", '"1e6"'),
        ("[stop]", "[Stop]"),
        ("max_evaluations", "MAX-EVALUATIONS"),
    ],
)
def test_spellings(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("max_evaluations", "max_evalutions", "stop.max_evalutions: unknown key; did you mean max_evaluations?"),
        ("max_evaluations", "maxfev", "did you mean max_evaluations?"),
        ("[stop]", "[stopping]", "[stopping]: unknown section; did you mean [stop]?"),
        ("[stop]\n", "", "algorithm.max_evaluations: unknown key; did you mean stop.max_evaluations, under [stop]?"),
        ("[stop]", "[stop]\nseed = 1", "put it above the first one"),
        ("[stop]", "[[stop]]", "stop: is a section, [stop]; set a key in it"),
        ("x0 = [1, 2.5]", "x0 = [1, 2.5]\nX0 = [1, 2]", "problem.x0: is given twice"),
        ("x0 = [1, 2.5]", "", "problem.x0: is required"),
        ("max_evaluations = 1000000", "", "[stop]: needs a stopping rule"),
        ('command = "./simulate"', "", "[blackbox]: names no simulator"),
        ('"./simulate"', "./simulate", "line 3: `command = ./simulate` is not valid TOML; put text in quotes"),
        ('"./simulate"', "\u201c./simulate\u201d", "replace the curly quotes"),
        ('"./simulate"', '"C:\\sim\\run"', "backslashes in single quotes"),
        ("[1, 2.5]", "[1, 2.5", "line 6: `x0 = [1, 2.5` is not valid TOML; close the list"),
        ("[1, 2.5]", "[\n  1,\n  .5,\n]", "line 8: `.5,` is not valid TOML; write a digit on each side"),
        ("[1, 2.5]", "(1, 2.5)", "write a list in brackets"),
        ("1000000", "1,000,000", "no thousands separator"),
        ("1000000", "10^6", "write powers of ten as 1e6"),
        ("name =", "search = True\nname =", "lower case"),
        ("name =", "name:", "write key = value"),
        ("name =", "name\u00a0=", "non-breaking space"),
        ("[problem]", "[problem", "line 5: `[problem` is not valid TOML; a section begins"),
        ("[stop]", "[problem]", "line 12: `[problem]` is not valid TOML; a key or a section may stand only once"),
    ],
)
def test_one_slip_is_one_fault(refusal, clean, typed, message):
    text = refusal(CLEAN.replace(clean, typed))
    assert text.startswith("a.toml: ")
    assert message in text


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["problem.lower=[0, 3]"], "height starts at 2.5, below its lower bound 3.0"),
        (["problem.upper=2"], "height starts at 2.5, above its upper bound 2.0"),
        (["problem.lower=1", "problem.upper=[0, 5]"], "width has its upper bound 0.0 below its lower bound 1.0"),
        (["problem.scale=[1, 2, 3]"], "has 3 entries and problem.x0 has 2"),
        (["problem.scale=[1, 0]"], "entry 2: expected a finite number above 0, got 0"),
        (["problem.x0=[1, nan]"], "entry 2: expected a finite number"),
        (["problem.x0=[]"], "a list with one number for each variable"),
        (["problem.integer=true"], "height is an integer but starts at 2.5"),
        (["problem.integer=[0, 1]"], "expected true or false"),
        (["problem.granularity=[0, 0.4]"], "not a multiple of 0.4; use 2.4"),
        (["problem.names=['a', 'a']"], '"a" names more than one variable'),
        (["problem.truth=norm2.py"], "file.py:function"),
        (["algorithm.name=dpmad"], 'did you mean "dpmads"?'),
        (["algorithm.name=Robust_MADS"], "robust-mads works at one fixed precision; add sigma"),
        (["algorithm.name=mads", "algorithm.sigma=1", "algorithm.draws=4"], "both sigma and draws"),
        (["algorithm.update_r=[[0.3, 1], [0, -1]]"], "update_r breaks C_Dp"),
        (["algorithm.name=mpmads", "algorithm.update_r=[[0.003, 1], [0, -1]]"], "update_r breaks C_Mp"),
        (["algorithm.beta_low=15"], "a p-value above 0, up to 0.5"),
        (["precision.sigma_max=1", "precision.sigma_min=2"], "must be below sigma_max"),
        (["precision.min_draws_per_call=9", "precision.max_draws_per_call=8"], "must not be above"),
        (["precision.constraint_sigma_per_draw=[1]"], "has 1 entries and there are 0 noisy constraints"),
        (["blackbox.outputs=['constraint']"], '"objective" exactly once'),
        (["blackbox.pattern=f = (\\S+"], "not a regular expression"),
        (["blackbox.timeout=10 parsecs"], "expected a duration"),
        (["blackbox.templates={a = '../b'}"], "not a name inside the call's folder"),
        (["blackbox.templates=['a/in.tmpl', 'b/in']"], 'two templates would be written as "in"'),
        (["blackbox.python=f.py:f", "blackbox.pattern=(.)"], "no use for pattern"),
        (["stop.max_evaluations=2.5"], "stop.max_evaluations (from the command line): expected a whole number"),
        (["stop.max_evaluations=true"], "got true"),
        (["stop.confirm=5"], "expected a share"),
        (["seed=-1"], "expected a whole number from 0"),
        (["stop.max_draw=1"], "--set stop.max_draw: unknown key; did you mean max_draws?"),
        (["max_draws=1"], "did you mean stop.max_draws"),
        (["stop.max_draws"], "expected section.key=VALUE"),
    ],
)
def test_wrong_values(refusal, overrides, message):
    assert message in refusal(CLEAN, *overrides)


def test_every_fault_comes_at_once(refusal):
    text = CLEAN.replace("names", "lower = [0]\nupper = 2\nsens = 1\nnames").replace('"dpmads"', "dpmads")
    heading, *faults = refusal(text + "confirm = .1\ntarget = 'low'\n").splitlines()
    assert heading == "a.toml has 6 faults:"
    places = ["line 13", "line 17", "problem.sens", "problem.lower", "problem.upper", "stop.target"]
    assert [fault.split(":")[0].strip() for fault in faults] == places


def test_the_lines_of_a_long_command_are_not_blamed(refusal):
    text = CLEAN.replace('"./simulate"', "'''\nA=b\n[ -f x ]\n./simulate'''").replace("1000000", "many")
    assert refusal(text).startswith("a.toml: line 16:")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param("#" * 2**21, "larger than 1 MiB", id="size"),
        pytest.param("a = " + "[" * 100_000, "nested more than 100", id="lists"),
        pytest.param("a = " + "[[1], " * 10_000, "nested more than 100", id="lists with entries"),
        pytest.param("a" + ".a" * 400_000 + " = 1", "nested more than 100", id="keys"),
        pytest.param(CLEAN.replace("[1, 2.5]", str([0] * 1001)), "the limit is 1,000", id="variables"),
        pytest.param(CLEAN.replace("1000000", "9" * 5000), "line 13", id="digits"),
        pytest.param("a b = c\n" * 100_000, "is this a TOML file?", id="another language"),
        pytest.param(b"PK\x03\x04\x14\0\0\0", "not a text file", id="binary"),
        pytest.param('{"format": 1}', "is JSON", id="result"),
    ],
)
def test_limits_and_foreign_files(refusal, content, message):
    assert message in refusal(content)


def test_unreadable_files(tmp_path):
    with pytest.raises(UsageError, match=r"b\.toml: no such file"):
        load_config(tmp_path / "b.toml")
    with pytest.raises(UsageError, match="cannot be read: Is a directory"):
        load_config(tmp_path)


KEYS = [(name, key) for name, section in SECTIONS.items() for key in section.model_fields]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text() | st.dates() | st.times() | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_is_refused_cleanly_or_reads_back(key, value):
    data = {"blackbox": {"command": "./s"}, "problem": {"x0": [1, 2]}, "stop": {"max_draws": 10}}
    data.setdefault(key[0], {})[key[1]] = value
    try:
        config = parse_config(data, "/")
    except UsageError as error:
        assert key[0] in str(error)
    else:
        assert parse_config(config.to_dict(), "/elsewhere") == config
