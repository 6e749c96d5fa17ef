import math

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
