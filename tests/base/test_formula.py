import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfvar
from sfvar.data.formula import TermBlock, mentioned, split_formula
from sfvar.data.terms import Evaluator

NAMES = ["a", "b", "c", "S&P 500", "x-y ~ [z]", "yield", "it's"]
DATA = pd.DataFrame(
    np.random.default_rng(0).uniform(1, 2, (30, len(NAMES))),
    pd.period_range("2000-01", periods=30, freq="M"),
    NAMES,
)


def evaluated(text, data=DATA):
    formula = split_formula(text)
    terms = Evaluator(formula, data, patsy.EvalEnvironment([{}]))
    return terms.evaluate(formula.left).iloc[terms.rows]


def test_the_four_blocks():
    formula = split_formula("y ~ w - 1 + [x1 + I(x2 - 1) ~ . - Q('a ~ ]')] +\n v")
    assert formula.blocks() == [
        TermBlock(["y"]),
        TermBlock(["w", "v"], intercept=False),
        TermBlock(["x1", "I(x2 - 1)"]),
        TermBlock(["."], ["Q('a ~ ]')"]),
    ]
    assert split_formula("a + b").right is None
    assert not split_formula("y ~ 0 + a").right.intercept
    assert split_formula("y ~ x[0] + C(g, levels=[1, 2])").instruments is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no term"),
        ("a +", "no term"),
        ("y ~", "no term"),
        ("a ~ b ~ c", "more than one '~'"),
        ("log(a", r"lacks a closing '\)'"),
        ("Q('a)", 'lacks a closing "\'"'),
        ("a]", "unmatched ']'"),
        ("[a ~ b] ~ c", "right of its '~'"),
        ("y ~ a - [b ~ c]", "can only add"),
        ("y ~ [a]", "one bracket"),
        ("y ~ [a ~ b] + [c ~ d]", "one bracket"),
        (". ~ [a ~ .]", "'.' only once"),
        ("a + d", "'d' is not defined"),
        (". - d", "'d' is not defined"),
        ("S&P 400", r'Q\("S&P 500"\)'),
        ("lag(a, -1)", "k in lag.*at least 0"),
        ("lag(a, 1.5)", "k in lag.*integer"),
        ("lead(a, 30)", "limit of 29"),
        ("np.diff(a)", "30 versus 29"),
        ("np.ones(3)", r"3\b"),
    ],
)
def test_mistakes_are_named(text, cause):
    with pytest.raises(ValueError, match=f"(?s)formula.*{cause}"):
        evaluated(text)


def test_the_dot_stands_for_the_columns_not_otherwise_used():
    assert list(evaluated(".")) == NAMES
    assert list(evaluated('. - b - Q("S&P 500")')) == ["a", "c", *NAMES[4:]]
    assert list(evaluated("c + . + np.log(a)")) == ["c", "b", *NAMES[3:], "np.log(a)"]
    assert "S&P 500" not in evaluated('. + lag(Q("S&P 500"), 1)')
    assert list(evaluated("a + a")) == ["a"]


@pytest.mark.parametrize("name", NAMES)
def test_any_name_can_be_quoted(name):
    assert list(evaluated(f"Q({name!r})")) == [name]
    np.testing.assert_allclose(evaluated(f"np.log(Q({name!r}))"), np.log(DATA[[name]]))


def test_lags_and_leads_cost_only_the_rows_at_the_ends():
    frame = evaluated("a + lag(b, 2) + lead(c) + lag(np.log(lag(a, 2)), 1)")
    expected = [DATA.a, DATA.b.shift(2), DATA.c.shift(-1), np.log(DATA.a.shift(3))]
    np.testing.assert_allclose(frame, pd.concat(expected, axis=1)[3:-1])
    assert frame.index.equals(DATA.index[3:-1])
    holed = DATA.copy()
    holed.iloc[10, 0] = np.nan
    assert evaluated("np.log(a) + lag(a, 1)", holed).isna().sum().tolist() == [1, 1]


@pytest.mark.parametrize(
    "term",
    [
        "lag(a - lag(a, 1), 1)",
        "lag(lag(a, 1) - lead(b, 0), 1)",
        "lag(np.where(b > 0, lag(a), 0))",
    ],
)
def test_a_lag_of_an_expression_in_lags_reaches_back_as_far_as_both(term):
    frame = evaluated(term)
    assert len(frame) == 28
    assert frame.notna().all(axis=None)


def test_lags_are_refused_across_a_gap_and_taken_before_a_subset():
    with pytest.raises(ValueError, match="gap"):
        sfvar.FactorModel.from_formula(
            "a + lag(b)", DATA.drop(DATA.index[3]), slice("2001", None)
        )
    model = sfvar.FactorModel.from_formula("a + lag(b)", DATA, slice("2001", None))
    np.testing.assert_array_equal(model.endog, np.c_[DATA.a[12:], DATA.b[11:-1]])


def test_lags_of_instruments_do_not_shorten_a_panel():
    model = sfvar.ProxySVAR.from_formula("a + lag(b) ~ [a ~ lag(c, 3)]", DATA)
    assert model.data.row_labels.equals(DATA.index[1:])


def test_a_users_own_function_called_lag_costs_no_rows():
    model = sfvar.FactorModel.from_formula("a + lag(b, 2)", DATA, eval_env={"lag": pow})
    np.testing.assert_array_equal(model.endog[:, 1], DATA.b**2)


def test_controls_named_as_columns_leave_the_dot():
    model = sfvar.FactorModel.from_formula(".", DATA, exog="b", k_factors=1)
    assert model.exog_names == ["b"]
    assert model.endog_names == [name for name in NAMES if name != "b"]


def test_arithmetic_inside_a_call_is_not_mistaken_for_interactions():
    frame = evaluated("I((a + b + c)**2 + (a + b)**2 * (b + c)**3) + a:b")
    a, b, c = DATA.a, DATA.b, DATA.c
    np.testing.assert_allclose(
        frame, np.c_[(a + b + c) ** 2 + (a + b) ** 2 * (b + c) ** 3, a * b]
    )


@pytest.mark.parametrize(
    "text",
    [
        "a*b + c - b:a",
        "a*b*c - c:a:b - (a + b)",
        "a:b + c + b:a",
        "a - a + b + a",
        "(a + b + c)**2 - c*a",
        "a/b - a",
    ],
)
def test_terms_are_added_and_removed_as_in_patsy(text):
    theirs = patsy.dmatrix(f"0 + {text}", DATA, return_type="dataframe")
    pd.testing.assert_frame_equal(evaluated(text), theirs, check_like=True)


def test_a_removal_finds_a_name_however_it_is_quoted():
    assert list(evaluated("a*b - Q('b'):a - Q('a')")) == ["b"]
    assert list(evaluated(". - (a + b)")) == NAMES[2:]


def test_powers_are_refused_only_when_they_are_large():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 40))).add_prefix("x")
    assert evaluated(f"({'+'.join(data.columns[:9])})**2", data).shape == (5, 45)
    every = "+".join(data)
    for text in (f"({every})**5", f"(({every})**2)**2", f"(({every})**9 - x1):x2"):
        with pytest.raises(ValueError, match="limit"):
            evaluated(text, data)


def test_a_category_outside_the_subset_gets_no_column():
    data, formula = DATA.assign(g=np.repeat(list("pqr"), 10)), split_formula("C(g)")
    env = patsy.EvalEnvironment([{}])
    terms = Evaluator(formula, data, env, subset=data.g != "p")
    expected = patsy.dmatrix("0 + C(g)", data[10:], return_type="dataframe")
    pd.testing.assert_frame_equal(terms.evaluate(formula.left)[10:], expected)


def test_variables_are_told_from_functions():
    assert mentioned('f(a, k=b) + Q("c d")') == {"a", "b", "c d"}


PIECES = [
    *"ab.+-~*:()[]'\",01 \\\n#=/{}é",
    "lag(",
    "lead(",
    "Q(",
    "I(",
    "np.log(",
    '"S&P 500"',
    "yield",
    " + ",
]


def clear(error):
    return type(error) is ValueError and "formula" in str(error)


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_the_splitter_gives_terms_or_a_clear_error(text):
    try:
        formula = split_formula(text)
    except ValueError as error:
        assert clear(error)
    else:
        for block in formula.blocks():
            for term in block.terms + block.removed:
                assert term and term in text.replace("\n", " ")


ATOMS = st.sampled_from(
    ["a", "b", ".", "1", "0", "2", "nope", 'Q("S&P 500")', "yield", "[a ~ b]", ""]
)
TERMS = st.recursive(
    ATOMS,
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                "{} + {}",
                "{} - {}",
                "{}:{}",
                "{} * {}",
                "({})",
                "lag({}, {})",
                "lead({})",
                "I({})",
                "C({})",
                "{} ~ {}",
                "{} {}",
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(TERMS | st.lists(st.sampled_from(PIECES), max_size=6).map("".join))
def test_evaluation_gives_a_frame_or_a_clear_error(text):
    try:
        frame = evaluated(text)
    except ValueError as error:
        assert clear(error)
    else:
        assert frame.index.isin(DATA.index).all()
        assert frame.notna().all(axis=None)


@given(st.lists(st.text(min_size=1), min_size=3, max_size=3))
def test_quoted_text_never_splits_a_formula(names):
    y, x, z = (f"Q({name!r})" for name in names)
    blocks = split_formula(f"{y} ~ [{x} ~ {z}]").blocks()
    assert [block.terms for block in blocks] == [[y], [], [x], [z]]
