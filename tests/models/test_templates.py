import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcred import StudyError
from simcred.models.command.templates import Template, UnfitError

finite = st.floats(allow_nan=False, allow_infinity=False)


@given(finite)
def test_a_plain_field_keeps_every_bit(value):
    assert float(Template("{{x}}").filled({"x": np.float64(value)})) == value


@given(st.floats(1e-9, 1e9), st.sampled_from([1, -1]), st.integers(8, 20))
def test_a_width_alone_is_filled_with_digits_and_a_point(value, sign, width):
    text = Template(f"{{{{x:{width}}}}}").filled({"x": sign * value})
    assert len(text) == width
    assert "." in text
    # The sign, the point and "E-9" take five columns.
    assert float(text) == pytest.approx(sign * value, rel=max(5 * 10.0 ** (5 - width), 1e-15))


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        ("|{{x:10.3E}}|{{ x :<6.1f}}|", 1234.56, "| 1.235E+03|1234.6|"),
        ("{{x:4d}}{{x}}", 7, "   77"),
        ("{{x:3d}}", 7.0, "  7"),
        ("{{x}} {{x:d}}", True, "true 1"),
        ("{{x}}/{{x:4.1f}}", [1.0, 2.5], "1.0 2.5/ 1.0 2.5"),
        ("{{x}}", "{{y}} $HOME \\1", "{{y}} $HOME \\1"),
        ("{{1,2},{3,{{x}}}} {a}", 4, "{{1,2},{3,4}} {a}"),
    ],
)
def test_fields_are_written_as_their_format_says(text, value, expected):
    assert Template(text).filled({"x": value}) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "shift_jis"])
def test_all_else_in_a_deck_is_left_as_it_was(encoding):
    deck = "T (°) = {{x}}\r\n\tend\r\n"
    filled = Template.of(deck.encode(encoding)).content({"x": 1.5})
    assert filled == deck.replace("{{x}}", "1.5").encode(encoding)


@pytest.mark.parametrize(
    ("field", "cause"), [("{{x:6.2f}}", "wider than its 6"), ("{{x:d}}", "cannot be written")]
)
def test_a_value_that_does_not_fit_is_never_written(field, cause):
    with pytest.raises(UnfitError, match=cause):
        Template(field).filled({"x": 1234.5})


def test_a_wrong_format_is_refused_with_its_line():
    with pytest.raises(StudyError, match=r"line 2: 'F10\.3' is not a format"):
        list(Template("a\n{{x:F10.3}}").fields())
