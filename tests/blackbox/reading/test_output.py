import math
import random
import re
import struct
import tracemalloc

import pytest

from dpmads_cli.blackbox.reading import stream as output
from dpmads_cli.blackbox.reading.shape import Shape, Unreadable, Wanted
from dpmads_cli.blackbox.reading.stream import OutputReader


def read(text, count=1, pattern=None):
    reader = OutputReader(Wanted(["ignore"] * count), pattern and re.compile(pattern, re.MULTILINE))
    reader.feed(text.encode() if isinstance(text, str) else text)
    return reader.result().values


SPELLINGS = {
    1e5: "1.0D+5 1.0d5 1.0E5 1.0Q+05 1e+005 100000. +100000 1.0f5 0x1.86ap+16 .1E6 np.float64(100000.0)",
    -0.5: "-.5 -5.0f-1 \N{MINUS SIGN}0.5 -0X1P-1",
    1.5e-101: "0.15-100",
    1.5e101: "1.5+101",
    math.inf: "inf Inf INF +Infinity Inf32 1.#INF 1.#INF00 1.#INF00e+000 ∞ 1e999 0x1p99999",
    -math.inf: "-inf -Infinity -Inf16 -1.#INF -∞",
}


@pytest.mark.parametrize("form", ["{}", "f = {}\n", "[1] {}\n"])
def test_every_spelling_of_a_number(form):
    for value, spellings in SPELLINGS.items():
        for spelling in spellings.split():
            assert read(form.format(spelling)) == (value,), spelling
    for spelling in ["nan", "-nan", "NaN", "NaN32", "NA", "nan(0x8000)", "-nan(ind)", "NaNQ", "-1.#IND00", "1.#QNAN"]:
        assert math.isnan(read(form.format(spelling))[0]), spelling


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Model v2.1\n17\nstep 3 of 4\n3.25\nDone in 12 s\n", [3.25]),
        (b"\xff\xfe caf\xe9\r\n3.25\r\nbye\r\n", [3.25]),
        ("10%\r99%\r3.25", [3.25]),
        ("\x1b[1;32m3.25\x1b[0m\n", [3.25]),
        ("3.25\r\n".encode("utf-16"), [3.25]),
        ("3.25".encode("utf-8-sig"), [3.25]),
        ("Model 2.1, started 12:30:05\nResult: 3.25\n", [3.25]),
        ('{"cost": 3.25}', [3.25]),
        ("mass = 3.25 kg.", [3.25]),
        ("ans =\n\n    3.2500\n\n", [3.25]),
        ("ans =\n\n   1.0e+03 *\n\n    1.2500    0.5000\n", [1250, 500]),
        ("1.5,2.5", [1.5, 2.5]),
        ("1,5", [1, 5]),
        ("[1.5, -2]", [1.5, -2]),
        ("\t1.5;\t2 ", [1.5, 2]),
        ("result: 1.5 2", [1.5, 2]),
    ],
)
def test_finds_the_values(text, values):
    assert read(text, len(values)) == tuple(values)


@pytest.mark.parametrize(
    ("text", "count", "message"),
    [
        ("", 1, "empty"),
        ("1,5", 1, "decimal comma"),
        ("f = 1,5", 1, "decimal comma"),
        ("1,5 2,5", 2, "decimal comma"),
        ("1,5 2", 3, "decimal comma"),
        ("1,234.5", 1, "thousands"),
        ("1 2", 1, "expected 1 number, received 2"),
        ("1 2\n3\n", 2, "expected 2 numbers, received 1"),
        ("f = 3.2\nsteps: 7\n", 1, "'f = 3.2', 'steps: 7'.*blackbox.pattern"),
        ("cost = 3.2 EUR\nsteps = 7\n", 1, "several"),
        ("********\n", 1, "Fortran"),
    ],
)
def test_says_what_is_wrong(text, count, message):
    with pytest.raises(Unreadable, match=message):
        read(text, count)


@pytest.mark.parametrize(
    "token", ["3.2abc", "1.2.3", "1_000", "1e", "1e+", "12:30", "2024-01-05", "1/3", "information", "٣"]
)
@pytest.mark.parametrize("form", ["{}", "f = {}"])
def test_never_takes_a_part_of_a_token(token, form):
    with pytest.raises(Unreadable):
        read(form.format(token))


@pytest.mark.parametrize(
    ("pattern", "text", "values"),
    [
        (r"f=(\S+)", "f=1\nf=2.0D0\n7\n", [2]),
        (r"f=(\S+)\s+c=(\S+)$", "f=1\r\nc=-inf\r\n", [1, -math.inf]),
        (r"out: (.*)", "out: 1 2", [1, 2]),
        (r"f=([\d.]+)", "f=1.5e-3", [1.5e-3]),
        (r"f=(\d+)", "f=12.75", [12.75]),
        (r"f is ([\d.]+)", "f is 1.5.", [1.5]),
        (r"([\d.]+) kg", "mass -1.5 kg", [-1.5]),
        (r"cost-([\d.]+)", "cost-1.5", [1.5]),
        (r"^(\d+),(\d+)$", "1,5", [1, 5]),
        (r"^\d+,(\d+)", "1,5", [5]),
        (r"^(.{4})(.{4})$", "1.252.50", [1.25, 2.5]),
    ],
)
def test_pattern(pattern, text, values):
    assert read(text, len(values), pattern) == tuple(values)


@pytest.mark.parametrize(
    ("pattern", "text", "message"),
    [
        (r"f=(\S+)", "g=1", "nothing matches"),
        (r"f=(\S+)", "f=error", "'error', which is not a number"),
        (r"f=.*([\d.]+)", "f=3.25", "only the end"),
        (r"([\d.]+) kg", "1.5e-3 kg", "only the end"),
        (r"f=([\d.]+)", "f=1,5", "decimal comma"),
    ],
)
def test_pattern_faults(pattern, text, message):
    with pytest.raises(Unreadable, match=message):
        read(text, 1, pattern)


def test_a_pattern_with_too_few_groups_is_the_one_blamed():
    with pytest.raises(Unreadable, match=r"expected 2 numbers, received 1 .* blackbox.pattern needs one group"):
        read("f=1 g=2", 2, r"f=(\S+)")


def any_float(rng):
    while not math.isfinite(value := struct.unpack("d", rng.randbytes(8))[0]):
        pass
    return rng.choice([value, rng.gauss(0, 100), float(rng.randrange(-99, 99))])


def noise_line(rng):
    return b"log " + rng.choice([rng.randbytes(30), b"t = 12.5", b"1 2 3", b"x" * 200]).translate(None, b"\r\n")


@pytest.mark.parametrize("pattern", [None, r"^ *>>(.*)$"])
def test_any_floats_in_any_log_in_any_pieces_read_back_exactly(pattern, monkeypatch):
    monkeypatch.setattr(output, "BLOCK_BYTES", 150)
    rng = random.Random(1)
    styles = [repr, float.hex, "{:.17g}".format, lambda value: f"{value:.16E}".replace("E", "D")]
    for _ in range(1000):
        values = tuple(any_float(rng) for _ in range(rng.randint(1, 4)))
        row = (">>" if pattern else "") + rng.choice([" ", "\t", ", ", " ; "]).join(map(rng.choice(styles), values))
        before = [rng.choice([noise_line(rng), b"7", b">>7"]) for _ in range(rng.randrange(9))]
        after = [noise_line(rng) for _ in range(rng.randrange(9))]
        data = rng.choice([b"\n", b"\r\n", b"\r"]).join([*before, b" " * rng.randrange(3) + row.encode(), *after])
        reader = OutputReader(Wanted(["ignore"] * len(values)), pattern and re.compile(pattern, re.MULTILINE))
        while data:
            size = rng.randint(1, 200)
            reader.feed(data[:size])
            data = data[size:]
        assert reader.result().values == values, row


@pytest.mark.parametrize("pattern", [None, r"=(\S*)", r"([\d.]+)"])
def test_garbage_gives_numbers_or_a_message(pattern):
    rng = random.Random(2)
    pieces = [*"0123456789..,,+-eEdfpx#=:;()[]* \n\n", "inf", "nan", "NA", "0x", "1.#", "İ", "ſ"]  # noqa: RUF001
    readable = 0
    for _ in range(5000):
        try:
            (value,) = read("".join(rng.choices(pieces, k=rng.randint(1, 8))), 1, pattern)
        except Unreadable:
            continue
        readable += isinstance(value, float)
    assert readable > 50


def test_the_end_of_an_overlong_line_is_not_a_line():
    reader = OutputReader(Wanted(["objective"]))
    for piece in (b"2.5\n", b"x" * 2 * output.BLOCK_BYTES, b"7\n"):
        reader.feed(piece)
    assert reader.result().values == (2.5,)


@pytest.mark.parametrize("line", [b"step = 12, " + b"." * 4084 + b"\n", b"1" * 4096], ids=["lines", "one line"])
def test_100_mb_of_log_in_bounded_memory(line):
    tracemalloc.start()
    reader = OutputReader(Wanted(["objective"]))
    for _ in range(1600):
        reader.feed(line * 16)
    reader.feed(b"\n2.5\n")
    values, peak = reader.result().values, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == (2.5,)
    assert peak < 15e6


def test_the_shortcut_for_bare_numbers_reads_as_the_full_rule():
    def reading(data, count):
        reader = OutputReader(Wanted(["ignore"] * count, shape=Shape("row", "", ("",), rows=1)))
        reader.feed(data)
        try:
            return reader.result().values
        except Unreadable:
            return None

    rng = random.Random(1)
    texts = ["".join(rng.choices("0123456789-+.e  ", k=rng.randint(1, 7))).encode() for _ in range(3000)]
    cases = [(text, count) for text in texts for count in (1, 2)]
    short = [reading(text + b"\n", count) for text, count in cases]
    assert short == [reading(b"log\n" + text + b"\n", count) for text, count in cases]
    assert sum(found is not None for found in short) > 500
