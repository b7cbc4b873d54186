import pytest

from hcest.dynare.macros.directives import expand
from hcest.errors import InputError


@pytest.fixture
def expanded(tmp_path):
    def expanded(text, **defines):
        (tmp_path / "main.mod").write_text(text)
        return " ".join(line.text for line in expand(tmp_path / "main.mod", defines)).strip()

    return expanded


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        ("1/3", "0.333333333333333"),
        ("-2^2 + mod(-1, 3) + round(2.5)", "-2"),
        ("1:2+1", "[1, 2, 3]"),
        ("6:-2.5:0", "[6, 3.5, 1]"),
        ('[1, "x", (1, 2), true]', "[1, x, (1, 2), true]"),
        ("[1, 2] | [2, 3]", "[1, 2, 3]"),
        ("([1, 2, 3] - [2]) & [3, 4]", "[3]"),
        ("[1, 2]*[3]*[5]", "[(1, 3, 5), (2, 3, 5)]"),
        ("[(j, i + 1) for (i, j) in (1:2)^2 when i < j]", "[(2, 2)]"),
        ("[i in 1:5 when mod(i, 2) == 0]", "[2, 4]"),
        ('"abcd"[2:3] + (string) (3 + 4)', "bc7"),
        ('(real) "1" + 2', "3"),
        ('"b" in ["a", "b"] && !defined(x) && length("ab") == 2', "true"),
        ("1 == true", "false"),
        ("0 && undefined", "false"),
    ],
)
def test_expressions(expanded, expression, text):
    assert expanded(f"@{{{expression}}}") == text


def test_directives(expanded, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/part.mod").write_text("part@{n}")
    text = """// --+ options: -Dm=5, -Iparts +--
        @#ifndef n
          @#define n = 1
        @#endif
        @#define f(x) = x + suffix // taken when f is called
        @#define suffix = \\\\
            "_"
        @#for (a, b) in ["u", "v"]*[1, 2] when b == n
          @# if a == "u"
            @{f(a)}@{m}
          @# elseif a == "v"
            @#include "part.mod"
          @# else
            @#error "never"
          @# endif
        @#endfor"""
    assert expanded(text, n="2").split()[-2:] == ["u_5", "part2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n@#if 1", "line 2: this @#if has no @#endif"),
        ("@#for i in 1:2\n@#endif", "line 2: this @#endif closes no"),
        ("@#defin x = 1", "Did you mean 'define'"),
        ("@#define rate = 1\n@{rat}", "line 2: Unknown macro variable 'rat'. Did you mean 'rate'"),
        ('@#error "stop"', "stop"),
        ("@{[1][2]}", "index 2 is outside 1 to 1"),
        ("@{1/0}", "cannot evaluate"),
        ('@#include "main.mod"', "includes itself"),
        ("@#define f(x) = f(x)\n@{f(1)}", "deep"),
        ("@{1:1e12}", "at most 100,000 elements"),
        ("@#for i in 1:9999\n@#for j in 1:9999\n@#endfor\n@#endfor", "1,000,000 steps"),
        ('@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor', "the limit"),
        ("@#define a = [1]\n@#for i in 1:99\n@#define a = [a, a]\n@#endfor", "the limit"),
        ("@#for i in 1:9999\n" + "x" * 400 + "\n@#endfor", "2,000,000 characters"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals(expanded, text, message):
    with pytest.raises(InputError, match=message):
        expanded(text)
