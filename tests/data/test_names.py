"""Names that are long, or that hold characters which cannot be seen."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcest.data import Recipe, bundled_data, select_columns, shortened
from hcest.errors import InputError, unknown_name
from hcest.runs.stored import read_versioned_json, read_versioned_toml

INVISIBLE = {
    "\xa0": "a no-break space",
    "\u202f": "a narrow no-break space",
    "\u200b": "a zero width space",
    "\xad": "a soft hyphen",
    "\u200e": "a left-to-right mark",
    "\u3000": "an ideographic space",
}
WORDS = st.lists(st.sampled_from(["a", "b", "goods", "consumption expenditure of households"]))


@given(st.lists(WORDS.map(" ".join), unique=True), st.integers(16, 60))
def test_shortened_names_stay_distinct(names, width):
    short = shortened(names, width)
    assert len(set(short)) == len(names)
    for name, text in zip(names, short, strict=True):
        assert text == name or len(text) <= width < len(name)


def test_shortened_names_show_where_they_differ():
    kinds = [(kind, where) for kind in ("durable", "nondurable") for where in ("home", "abroad")]
    names = [
        f"Real personal consumption expenditures: {kind} goods, bought {where}, in billions of "
        "chained dollars at annual rates"
        for kind, where in kinds
    ]
    for text, (kind, where) in zip(shortened(names, 60), kinds, strict=True):
        assert len(text) <= 60 and f"{kind} goods, bought {where}" in text


@pytest.mark.parametrize("character", INVISIBLE)
def test_an_invisible_character_in_a_name_is_named(character):
    code = f"U+{ord(character):04X}"
    typed = str(unknown_name("parameter", f"h{character}", ["g", "h"]))
    assert f"'h<{code}>'" in typed and INVISIBLE[character] in typed and "mean 'h'?" in typed
    assert INVISIBLE[character] in str(unknown_name("parameter", "h", ["g", f"h{character}"]))


@pytest.mark.parametrize("character", INVISIBLE)
def test_an_invisible_character_in_a_header_does_no_harm(read, character):
    frame = read(f"date,{character}output{character}\n1964Q1,1.5\n1964Q2,2.5\n")
    assert select_columns(frame, ["output"])["output"].tolist() == [1.5, 2.5]


def test_an_invisible_character_in_a_formula_is_named():
    with pytest.raises(InputError, match="zero width space"):
        Recipe(series={"y": "log(out\u200bput)"}).build(bundled_data())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('format_version = "1"', 'the text "1".*Write 1, without quotes'),
        ('{"format_version": "1"}', 'the text "1".*Write 1, without quotes'),
        ("format_version = 1.0", "without a decimal point"),
        ("seed = 1\ndraws\xa0= 10", "line 2.*no-break space"),
        ("\xa0draws = 10", "no-break space"),
        ("draws =\xa010", "no-break space"),
        ("[priors\u200b]", "zero width space"),
        ('{"alpha":\xa00.3}', "no-break space"),
        ("draws = ten # a\xa0comment", "straight quotes"),
    ],
)
def test_a_config_file_that_looks_right_is_refused_by_its_cause(tmp_path, text, cause):
    path = tmp_path / "file"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        (read_versioned_json if text[0] == "{" else read_versioned_toml)(path)
