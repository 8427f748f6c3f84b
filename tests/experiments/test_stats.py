import itertools
import math

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from jaxde.experiments import stats
from jaxde.experiments.results import Results, Trace
from jaxde.experiments.stats._comparison import Comparison

INF, NAN = math.inf, math.nan
small_samples = st.lists(st.integers(0, 9), min_size=2, max_size=12)


def table_of(*rows, columns="algorithm problem error"):
    """Runs from rows in which a list holds one entry per run."""
    frame = pd.DataFrame(rows, columns=columns.split())
    lists = [name for name in frame if isinstance(frame[name][0], list)]
    return frame.explode(lists, ignore_index=True) if lists else frame


@given(small_samples, small_samples)
def test_rank_sum_is_scipys_and_its_effect_size_counts_pairs(a, b):
    test = stats.rank_sum(a, b)
    wins = np.mean([(x < y) + (x == y) / 2 for x in a for y in b])
    assert test.effect_size == pytest.approx(wins)
    assert test.p_value == pytest.approx(scipy.stats.mannwhitneyu(a, b).pvalue if len({*a, *b}) > 1 else 1)
    assert stats.rank_sum(b, a).mark == {"+": "-", "-": "+", "=": "="}[test.mark]


def test_infeasible_runs_rank_after_feasible_ones_and_before_non_finite_ones():
    feasible, low, some = [5, 6, 7, 8, 9], [0, 1, 2, 3, 4], [0.1, 0.2, 0.3, 0.4, 0.5]
    test = stats.rank_sum(feasible, low, violation_b=some)
    assert (test.mark, test.effect_size, test.p_value) == ("+", 1, pytest.approx(2 / math.comb(10, 5)))
    assert stats.rank_sum(feasible, low, violation_a=some, violation_b=[1] * 5).effect_size == 1
    assert stats.rank_sum(low, [NAN, INF, -INF], violation_a=some).effect_size == 1


@pytest.mark.parametrize("scale", [1, 1e-250, 1e250])
def test_t_test_and_deviation_hold_at_any_scale(scale):
    a, b = np.array([1, 2, 4, 8.0]), np.array([3, 9, 27.0])
    expected, test = scipy.stats.ttest_ind(a, b, equal_var=False), stats.t_test(a * scale, b * scale)
    assert (test.statistic, test.p_value) == pytest.approx((expected.statistic, expected.pvalue))
    summary = stats.summarize(table_of(("a", "p", list(a * scale))))
    assert summary["std"][0] / scale == pytest.approx(a.std(ddof=1))


@given(st.lists(st.integers(1, 500), min_size=6, max_size=9, unique=True), st.randoms(use_true_random=False))
def test_signed_rank_agrees_with_enumerating_every_sign(sizes, random):
    def p_value(differences):
        size = scipy.stats.rankdata(np.abs(differences))
        totals = np.array(list(itertools.product([0, 1], repeat=len(size)))) @ size
        seen = size[differences > 0].sum()
        return min(1, 2 * min((totals <= seen).mean(), (totals >= seen).mean()))

    differences = np.array([size * random.choice([-1, 1]) for size in sizes], dtype=float)
    test = stats.signed_rank(differences, np.zeros(len(sizes)))
    assert test.p_value == pytest.approx(p_value(differences))
    for end, outwards in zip(test.interval, (-0.1, 0.1), strict=True):
        assert p_value(differences - end - outwards) <= 0.05 < p_value(differences - end + outwards)


def test_pairs_that_are_tied_missing_infinite_or_few():
    assert stats.signed_rank([1, INF], [1, INF]).p_value == 1
    assert stats.sign_test([1, INF, NAN, 1], [1, INF, 2, INF]) == stats.SignTest(1, 2, 0, 1.0)
    assert stats.signed_rank([1, 2, 3], [2, 4, INF]).r_plus == 6
    assert stats.signed_rank([1, 2, 3], [2, 4, 6]).interval == (-INF, INF)
    assert "in common" in stats.signed_rank([1, NAN], [NAN, 1]).reason
    assert "two runs" in stats.rank_sum([1], [2]).reason
    assert "two runs" in stats.t_test([1], [2, 3]).reason
    assert stats.t_test([0.1] * 3, [0.1] * 7).p_value == 1
    with pytest.raises(ValueError, match="one value per problem"):
        stats.sign_test([1, 2], [1])


def test_friedman_of_a_unanimous_order():
    test = stats.friedman(pd.DataFrame([[1, 2, 3]] * 8, columns=list("abc")))
    assert (test.statistic, test.p_value) == pytest.approx((16, math.exp(-8)))
    posthoc = test.posthoc()
    p_b, p_c = math.erfc(2 / math.sqrt(2)), math.erfc(4 / math.sqrt(2))
    assert posthoc["z"].to_dict() == pytest.approx({"b": 2, "c": 4})
    assert posthoc["holm"].tolist() == pytest.approx([p_b, 2 * p_c])
    assert posthoc["bonferroni_dunn"].tolist() == pytest.approx([2 * p_b, 2 * p_c])
    assert stats.critical_difference(3, 8, alpha=posthoc["nemenyi"]["b"]) == pytest.approx(1)


def test_nemenyi_agrees_with_the_simulated_range_of_normals():
    spans = np.ptp(np.random.default_rng(0).normal(size=(100_000, 5)), axis=1)
    expected = np.quantile(spans, 0.95) / math.sqrt(2) * math.sqrt(5 * 6 / (6 * 20))
    assert stats.critical_difference(5, 20) == pytest.approx(expected, rel=0.01)


def test_friedman_with_ties_two_algorithms_and_missing_cells():
    tied = stats.friedman(np.zeros((4, 3)))
    assert (tied.p_value, tied.mean_ranks.tolist()) == (1, [2, 2, 2])
    assert stats.friedman([[1, 2]] * 6 + [[3, 3]]).p_value == pytest.approx(2 / 64)
    holed = stats.friedman(pd.DataFrame([[1, 2], [NAN, 1]], index=["p", "q"]))
    assert (holed.dropped, holed.mean_ranks.tolist()) == (("q",), [1, 2])
    with pytest.raises(ValueError, match="only one problem"):
        holed.posthoc()
    assert "two algorithms" in stats.friedman([[1], [2]]).reason


def test_holm():
    np.testing.assert_allclose(stats.holm([0.01, 0.04, NAN, 0.03, 0.005]), [0.03, 0.06, NAN, 0.06, 0.02])


CONSTRAINED = table_of(
    ("feasible", "p", [7, 8, 9], [0, 0, 0]),
    ("mostly", "p", [1, 2, 0], [0, 0, 5]),
    ("nearly", "p", [5, 5, 5], [1, 1, 1]),
    ("far", "p", [0, 0, 0], [2, 2, 2]),
    ("failed", "p", [0, 0, INF], [0, 0, 0]),
    columns="algorithm problem best violation",
)


def test_ranks_put_feasibility_first():
    assert stats.ranks(CONSTRAINED).loc["p"].tolist() == [1, 2, 3, 4, 5]
    assert stats.ranks(CONSTRAINED, statistic="median").loc["p"].tolist() == [3, 2, 4, 5, 1]
    signed, signs = Comparison(CONSTRAINED).across_problems("feasible", "far")
    assert (signed.r_plus, signs.wins) == (1, 1)


def test_summary_of_infeasible_runs():
    summary = stats.summarize(CONSTRAINED).set_index("algorithm")
    figures = summary.loc["mostly", ["best", "median", "worst", "mean", "feasible_rate", "mean_violation"]]
    assert figures.tolist() == pytest.approx([1, 2, 0, 1.5, 2 / 3, 5 / 3])
    assert math.isnan(summary.loc["far", "mean"])
    assert summary.loc["failed", "mean"] == INF


def test_summary_of_successes():
    columns = "algorithm problem error success_evals num_evals"
    runs = table_of(("a", "p", [0, 0, 3], [100, 300, NAN], [1000] * 3), columns=columns)
    figures = stats.summarize(runs).loc[0, ["success_rate", "success_evals", "expected_evals"]]
    assert figures.tolist() == pytest.approx([2 / 3, 200, 700])


@given(st.lists(st.floats(-1e300, 1e300), min_size=1, max_size=9))
def test_the_order_of_runs_never_breaks_a_tie(values):
    assert stats.ranks(table_of(("a", "p", values), ("b", "p", values[::-1]))).loc["p"].tolist() == [1.5, 1.5]


def test_cec2017_score():
    rows = [("a", "f1", 10, 1), ("b", "f1", 10, 3), ("a", "f1", 30, 4), ("b", "f1", 30, 1)]
    rows += [("a", "f2", 10, 1e9), ("b", "f2", 10, 0), ("a", "f1", 20, 1e9), ("b", "f1", 20, 0)]
    runs = table_of(*rows, columns="algorithm problem dim error")
    runs["problem"] = "cec2017/" + runs["problem"]
    score = stats.cec2017_score(runs)
    # SE is 0.9 and 0.5, and SR is 0.5 and 0.4.
    assert score.table["score"].tolist() == pytest.approx([50 * 5 / 9 + 50 * 4 / 5, 100])
    assert score.departures == (
        "D = 10, 30 instead of 10, 30, 50, 100",
        "2 of 58 problems",
        "1 runs instead of 51",
    )
    assert stats.cec2017_score(runs.assign(error=0.0)).table["score"].tolist() == [100, 100]
    with pytest.raises(ValueError, match="cec2022/f1"):
        stats.cec2022_score(runs)


def test_cec2019_score_counts_digits_of_the_better_half():
    best = [1.0] * 5 + [1 + 5e-9] * 10 + [1.001] * 5 + [1.5] * 5 + [2.0] * 25
    rows = [("a", f"cec2019/f{k}", best if k == 1 else [1.0] * 50) for k in range(1, 11)]
    score = stats.cec2019_score(table_of(*rows, columns="algorithm problem best"))
    assert score.table.loc["a", "score"] == pytest.approx(90 + (5 * 10 + 10 * 9 + 5 * 3 + 5 * 1) / 25)
    assert score.departures == ()


def test_cec2022_score_orders_solved_runs_by_speed():
    runs = table_of(
        ("a", "cec2022/f1", 10, [0, 0, 2], [500, 100, NAN]),
        ("b", "cec2022/f1", 10, [0, 2, 1], [300, NAN, NAN]),
        columns="algorithm problem dim error success_evals",
    )
    assert stats.cec2022_score(runs).table["score"].tolist() == [3 + 2 + 0.5, 2 + 1 + 0.5]


def hare_and_tortoise(**info):
    evals = np.array([10, 20, 30, 40])
    courses = {"hare": [500, 0.5, 0.5, 0.5], "tortoise": [900, 50, 0.4, 0]}
    traces = {
        (name, "p", 2): Trace(evals, 7 + np.array([errors]), None, 7.0) for name, errors in courses.items()
    }
    rows = [(name, "p", 2, errors[-1]) for name, errors in courses.items()]
    return Results(table_of(*rows, columns="algorithm problem dim error"), traces, "race", info)


def test_stage_ranks():
    assert stats.stage_ranks(hare_and_tortoise(), stages=4)["hare"].tolist() == [1, 1, 2, 2]
    assert stats.stage_ranks(hare_and_tortoise(), stages=8).index[0] == 0.25
    rule = [{"problem": "p", "dim": 2, "settings": {"zero_below": 0.6}}]
    assert stats.stage_ranks(hare_and_tortoise(configurations=rule), stages=4).loc[0.75, "hare"] == 1.5


def test_runtime_distribution_counts_five_targets_a_decade():
    shares = stats.runtime_distribution(hare_and_tortoise())
    assert shares.index.tolist() == [5, 10, 15, 20]
    assert (shares * 51).to_dict("list") == {
        "hare": pytest.approx([0, 12, 12, 12]),
        "tortoise": pytest.approx([0, 2, 12, 51]),
    }


def test_the_last_bit_of_one_minimum_decides_nothing():
    """These are jSO's and L-SHADE's errors on CEC 2017 F4 at D = 30."""
    low, high = 58.561557302385154, 58.56155730238521
    jso, lshade = [low] * 47 + [high] * 3, [low] * 36 + [high] * 14
    assert scipy.stats.mannwhitneyu(jso, lshade).pvalue < 0.01
    assert stats.rank_sum(jso, lshade).p_value == 1
    runs = pd.DataFrame({"algorithm": ["jso"] * 50 + ["lshade"] * 50, "problem": "f4", "error": jso + lshade})
    assert stats.ranks(runs).to_numpy().tolist() == [[1.5, 1.5]]


def with_optimum(optimum, **values):
    rows = [(name, "p", list(best), [value - optimum for value in best]) for name, best in values.items()]
    return table_of(*rows, columns="algorithm problem best error")


@pytest.mark.parametrize("optimum", [-15.0, 1.000000000005, -4189.828872724338, 3000.0, 1e-30])
@pytest.mark.parametrize("statistic", ["mean", "median"])
def test_the_last_bit_of_the_value_decides_nothing(optimum, statistic):
    below, above = np.nextafter(optimum, [-INF, INF])
    runs = with_optimum(optimum, a=[below] * 9, b=[above] * 9, c=[optimum + 1e-10 * abs(optimum)] * 9)
    for table in (runs, runs.drop(columns="error")):
        assert stats.ranks(table, statistic=statistic).loc["p"].tolist() == [1.5, 1.5, 3]
        comparison = Comparison(table, control="a", statistic=statistic)
        tie, win = (comparison.duels[rival]["p"] for rival in "bc")
        assert (tie.mark, tie.rank_sum.p_value, tie.t_test.p_value, win.mark) == ("=", 1, 1, "+")
        assert comparison.across_problems("a", "b")[1].ties == 1
    low, high = [below] * 9, [above] * 9
    assert stats.rank_sum(low, high).p_value == stats.t_test(low, high).p_value == 1
    assert stats.signed_rank(low, high).p_value == stats.friedman(np.c_[low, high, low]).p_value == 1
    assert stats.sign_test(low, high).ties == 9


def test_small_errors_stay_apart_where_floats_resolve_them():
    assert stats.ranks(with_optimum(0, a=[0.0], b=[1e-200], c=[1e-100])).loc["p"].tolist() == [1, 2, 3]
    assert stats.ranks(with_optimum(3000, a=[3000.0], b=[3000 + 1e-8])).loc["p"].tolist() == [1, 2]


def test_rounding_decides_no_violation_size_stage_or_score():
    assert stats.rank_sum([1] * 9, [1] * 9, violation_a=[0.1 + 0.2] * 9, violation_b=[0.3] * 9).mark == "="
    test = stats.signed_rank([0.3, 0.1, 5], [0.2, 0.2, 9])
    assert (test.r_plus, test.r_minus) == (4.5, 1.5)
    runs = with_optimum(100, a=[100.0], b=[np.nextafter(100, INF)]).assign(problem="cec2017/f1", dim=10)
    assert stats.cec2017_score(runs).table["score"].tolist() == [100, 100]
    traces = {
        (name, "cec2017/f1", 10): Trace(np.array([1, 2]), np.full((1, 2), best), None, 100.0)
        for name, best in zip("ab", runs["best"], strict=True)
    }
    assert (stats.stage_ranks(Results(runs, traces), stages=2) == 1.5).all(axis=None)
    assert stats.u_score(Results(runs, traces)).table["score"].tolist() == [1, 1]
    stuck = with_optimum(2700, a=[2700.01], b=[np.nextafter(2700.01, INF)]).assign(
        problem="cec2022/f12", dim=10
    )
    assert stats.cec2022_score(stuck).table["score"].tolist() == [0.5, 0.5]


OWN = with_optimum(500, own=[602.0] * 5).assign(
    dim=10, violation=0.0, feasible=True, num_evals=100, success_evals=NAN
)


@pytest.mark.parametrize("columns", [{"error": 3.0, "dim": 10}, {"best": 503.0, "dim": 10}, {"error": 3.0}])
def test_joined_runs_need_no_optional_column(columns):
    runs = pd.concat([OWN, pd.DataFrame([{"algorithm": "joined", "problem": "p", **columns}] * 5)])
    assert stats.ranks(runs).to_dict("list") == {"own": [2], "joined": [1]}
    summary = stats.summarize(runs)
    assert summary[["mean", "feasible_rate"]].to_numpy().tolist() == [[102, 1], [3, 1]]
    np.testing.assert_array_equal(summary["success_rate"], [0, NAN])


def test_joined_runs_in_other_units_are_refused():
    joined = pd.DataFrame([{"algorithm": "joined", "problem": "p", "best": 3.0}])
    with pytest.raises(ValueError, match="put them in the column 'error'"):
        stats.ranks(pd.concat([OWN, joined]))
    with pytest.raises(ValueError, match="only 'best' and others only 'error'"):
        stats.ranks(pd.concat([OWN.drop(columns="best"), joined]))


@pytest.mark.parametrize(
    ("suite", "budget", "departure"),
    [
        ("cec2017", 100_000, None),
        ("cec2017", 5000, "a budget of 5,000 evaluations instead of 100,000 at D = 10"),
        ("cec2022", 200_000, None),
        ("cec2022", 100_000, "a budget of 100,000 evaluations instead of 200,000 at D = 10"),
        ("cec2019", 5000, "a budget of 5,000 evaluations instead of no limit"),
    ],
)
def test_a_score_states_another_budget(suite, budget, departure):
    runs = OWN.assign(problem=f"{suite}/f5")
    for table in (runs.assign(max_evals=budget), runs.assign(num_evals=budget)):
        found = [text for text in getattr(stats, f"{suite}_score")(table).departures if "budget" in text]
        assert found == [departure] * bool(departure)


def test_a_stage_without_a_record_is_left_out():
    results = hare_and_tortoise()
    traces = {
        key: Trace(np.array([1, 10, 100, 1000]), t.best, None, 7.0) for key, t in results.traces.items()
    }
    assert stats.stage_ranks(Results(results.runs, traces)).index.tolist() == [0.1, 1]


# A record is (violation, value), and a run never gets worse.
courses_of_runs = st.lists(
    st.lists(st.tuples(st.sampled_from([0, 0, 1, 2]), st.integers(0, 3)), min_size=3, max_size=3).map(
        lambda records: sorted(records, reverse=True)
    ),
    min_size=1,
    max_size=3,
)


@given(courses_of_runs, courses_of_runs)
def test_u_score_agrees_with_comparing_every_pair(a, b):
    runs = [
        (name, [(v, 0 if v else f) for v, f in run])
        for name, some in zip("ab", (a, b), strict=True)
        for run in some
    ]
    expected = {"a": [0, 0], "b": [0, 0]}
    for (name, own), (_, other) in itertools.permutations(runs, 2):
        goal = max(own[-1], other[-1])
        reached = [
            next(k for k, (v, f) in enumerate(run) if (v <= goal[0] if goal[0] else (v, f) <= goal))
            for run in (own, other)
        ]
        for part, (mine, theirs) in enumerate([(own[-1], other[-1]), reached]):
            expected[name][part] += (mine < theirs) + (mine == theirs) / 2
    arrays = {"a": np.array(a, float), "b": np.array(b, float)}
    traces = {(k, "p", 2): Trace(np.array([1, 2, 3]), x[..., 1], x[..., 0]) for k, x in arrays.items()}
    rows = [(k, "p", 2, f, v) for k, x in arrays.items() for v, f in x[:, -1]]
    score = stats.u_score(Results(table_of(*rows, columns="algorithm problem dim best violation"), traces))
    assert score.table[["accuracy", "speed"]].to_numpy().tolist() == list(expected.values())
    assert score.table["score"].sum() == len(runs) * (len(runs) - 1)
