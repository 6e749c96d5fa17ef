import math
from decimal import ROUND_HALF_UP, Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.words import Coding, DoesNotFitError, Order, Type, nearest

RANGES = {
    Type.BOOL: (0, 1),
    Type.INT16: (-(2**15), 2**15 - 1),
    Type.UINT16: (0, 2**16 - 1),
    Type.INT32: (-(2**31), 2**31 - 1),
    Type.UINT32: (0, 2**32 - 1),
    Type.INT64: (-(2**63), 2**63 - 1),
    Type.UINT64: (0, 2**64 - 1),
}
orders = st.sampled_from(Order)


@pytest.mark.parametrize(
    ("coding", "value", "words"),
    [
        (Coding(Type.UINT32), 0x12345678, "1234 5678"),
        (Coding(Type.UINT32, Order.CDAB), 0x12345678, "5678 1234"),
        (Coding(Type.UINT32, Order.BADC), 0x12345678, "3412 7856"),
        (Coding(Type.UINT32, Order.DCBA), 0x12345678, "7856 3412"),
        (Coding(Type.UINT64, Order.CDAB), 0x0102030405060708, "0708 0506 0304 0102"),
        (Coding(Type.UINT16, Order.DCBA), 0x1234, "1234"),
        (Coding(Type.INT32), -2, "FFFF FFFE"),
        (Coding(Type.FLOAT32), 99.99, "42C7 FAE1"),
        (Coding(Type.FLOAT64), 1.5, "3FF8 0000 0000 0000"),
        (Coding(Type.INT16, scale=100), -12.34, "FB2E"),
        (Coding(Type.UINT16, scale=10, offset=400), -40, "0000"),
        (Coding(Type.STRING, Order.DCBA, length=5), "abc", "6162 6300 0000"),
    ],
)
def test_known_words(coding, value, words):
    assert coding.encode(value) == bytes.fromhex(words)
    assert coding.decode(bytes.fromhex(words)) == value
    assert coding.count == len(words.split())


@pytest.mark.parametrize(
    ("coding", "words"),
    [
        (Coding(Type.INT16), "8000"),
        (Coding(Type.UINT16), "FFFF"),
        (Coding(Type.INT32, Order.CDAB), "0000 8000"),
        (Coding(Type.UINT32), "FFFF FFFF"),
        (Coding(Type.FLOAT32), "7FC0 0000"),
        (Coding(Type.STRING, length=2), "0000"),
    ],
)
@pytest.mark.parametrize("value", [None, math.nan, math.inf, -1e39, 10**400, "too long"])
def test_what_does_not_fit_is_the_sentinel(coding, words, value):
    assert coding.encode(value) == bytes.fromhex(words)


@pytest.mark.parametrize("type_", RANGES)
@given(order=orders, data=st.data())
def test_an_integer_survives_or_is_refused_but_never_wraps(type_, order, data):
    low, high = RANGES[type_]
    value = data.draw(st.integers(low - 2, low + 2) | st.integers(high - 2, high + 2) | st.integers())
    coding = Coding(type_, order)
    if low <= value <= high:
        assert coding.decode(coding.fit(value)) == value
    else:
        with pytest.raises(DoesNotFitError):
            coding.fit(value)


@pytest.mark.parametrize("type_", Type)
@given(order=orders, data=st.data())
def test_any_words_decode_to_a_value_that_gives_them_back_or_is_refused(type_, order, data):
    coding = Coding(type_, order, length=6)
    words = data.draw(st.binary(min_size=2 * coding.count, max_size=2 * coding.count))
    value = coding.decode(words)
    if type_ is not Type.STRING or words.isascii():
        assert coding.encode(value) in (words, coding.sentinel)


@given(st.floats(-300, 300), st.sampled_from([1, 10, 100, -100]), st.integers(-1000, 1000))
def test_scaling_is_off_by_half_a_step_at_most(value, scale, offset):
    coding = Coding(Type.INT16, scale=scale, offset=offset)
    assert abs(coding.decode(coding.fit(value)) - value) <= 0.5001 / abs(scale)


def test_halves_round_away_from_zero():
    assert [nearest(number) for number in (0.5, 1.5, 2.5, -0.5, -2.5, 2.4)] == [1, 2, 3, -1, -3, 2]


@pytest.mark.parametrize(
    ("scale", "offset"), [("100", "0"), ("-100", "0"), ("10", "-2731.5"), ("0.1", "0.3")]
)
def test_a_decimal_rounds_as_it_does_on_paper(scale, offset):
    coding, as_float32 = Coding(Type.INT32, scale=float(scale), offset=float(offset)), Coding(Type.FLOAT32)
    for thousandths in range(-300_000, 300_000, 335):
        value = Decimal(thousandths) / 1000
        on_paper = (value * Decimal(scale) + Decimal(offset)).quantize(1, ROUND_HALF_UP)
        assert (
            int.from_bytes(coding.fit(as_float32.decode(as_float32.fit(float(value)))), signed=True)
            == on_paper
        )


def test_halves_survive_a_scale_that_no_decimal_can_hold():
    scale = 1000 / 3  # from: [0.1, 3.1], to: [0, 1000]
    coding = Coding(Type.UINT16, scale=scale, offset=-0.1 * scale)
    halves = [round(0.1 + (whole + 0.5) * 0.003, 4) for whole in range(1000)]
    assert [int.from_bytes(coding.fit(half)) for half in halves] == list(range(1, 1001))


def test_only_a_half_is_taken_for_one():
    assert [nearest(n) for n in (1.005 * 100, 1.005 / 0.01, 100.499999, 1e14 + 0.25)] == [
        101,
        101,
        100,
        10**14,
    ]


def test_a_written_register_means_its_decimal():
    assert Coding(Type.UINT16, scale=0.1).decode(bytes([0, 3])) == 30
    assert Coding(Type.UINT16, offset=273.15).decode((274).to_bytes(2)) == 0.85
