"""What the words in a table's headings and labels say. They are evidence; structure has the last word."""

import re
import unicodedata
from functools import lru_cache


def _by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: group for group, words in groups.items() for word in words.split()}


_ROLES = _by_word(
    {
        "algorithm": "algorithm algo alg method optimizer optimiser solver variant approach technique "
        "heuristic metaheuristic competitor strategy algorithmus verfahren algorithme algoritmo algorytm "
        "méthode método алгоритм 算法",
        "problem": "problem prob pro function func funct fun fn fcn f fid benchmark testfunction testproblem "
        "benchmarkfunction testcase case dataset task funktion fonction función funcion função "
        "funkcja problema problème функция 函数 测试函数",
        "instance": "instance inst iid testinstance",
        "suite": "suite testsuite benchmarksuite",
        "group": "type category class group kind family property characteristic modality",
        "dim": "dim dimension dimensionality d nvar numvars problemsize dimensión 维度 维数",
        "run": "run trial seed rep repeat repetition replicate replication experiment lauf ejecución",
        "violation": "violation constraintviolation cv",
        "feasible": "feasible isfeasible",
        "success_evals": "successevals",
        "num_evals": "numevals",
        "statistic": "statistic stat metric measure criteria criterion indicator designvariable",
        "index": "no nr num number id index idx sno srno slno unnamed0",
    }
)

# In a phrase, the first of these kinds to occur decides: `mean rank` is no mean, and `mean best` is one.
_KINDS = {
    "test": "p pvalue pval h sig sign significance significant wilcoxon ttest ranksum holm bonferroni "
    "nemenyi vs versus z pm",
    "other": "rank ranks ranking rankings ranked friedman time times runtime cpu seconds sec secs elapsed "
    "duration fe fes nfe nfes nfev nfc maxfes maxfe evals eval evaluations calls budget iterations iteration "
    "iter iters generations generation gen gens sr success successes successful succ sp ert fr feasibility "
    "feasible infeasible violation violations vio viol rate ratio wins win won ties tie losses loss lose "
    "lost draws wtl better worse similar equal same count total totals sum overall summary points "
    "improvement improv gain speedup acceleration diff difference winner year ref range bounds bound "
    "lower upper lb ub domain np pop popsize population size dim dims dimension dimensions tolerance tol "
    "threshold vtr solved hits firsts skewness kurtosis geomean geometric complexity memory rang zeit "
    "initial gap rpd percent percentage",
    "optimum": "optimum optima optimal opt fopt fmin fstar known bks global bias target theoretical exact "
    "true ideal reference",
    "spread": "var variance iqr mad se sem stderr ci confidence interval quartile q1 q3 percentile",
    "std": "std sd stdev stddev stdv stdd dev deviation deviations sigma σ fstd standardabweichung stabw "
    "desviación desv desvio écart ecart deviazione odchylenie sapma 标准差 標準偏差",
    "mean": "mean means avg ave aver av average averages μ mu fmean favg mittelwert "
    "durchschnitt mittel moy moyenne media "
    "média promedio średnia ortalama среднее 均值 平均值 平均",
    "median": "median medians med mdn mediana médiane 中位数",
    "worst": "worst max maximum fmax fworst highest largest peor pior pire 最差值",
    "best": "best min minimum fbest besty bestf lowest smallest mejor melhor meilleur 最优值",
    "runs": "runs trials",
    "value": "error errors err value values val result results fitness fit objective obj cost fx fval y "
    "score scores solution solutions weight accuracy resultado ergebnis résultat",
}
_KIND_OF = _by_word(_KINDS)
_FILLER_WORDS = (
    "of the in on over all per no number num nb final found obtained so far standard st stand function "
    "functions problems f x s ms t test w l b e r d and to by abs absolute place first top "
    "algorithm algorithms method methods típica estándar padrão type grand running execution computation "
    "literature computational wall clock"
)
_FILLERS = set(_FILLER_WORDS.split())
CORE = ("mean", "median", "std", "best", "worst")

_PROBLEM_CODE = re.compile(
    r"(?:.*[/ _-])?(?:[ctb]?f|g|c|p|rc|rw[pc]?|fn|fun|func|function|prob|problem|instance|case|cec|zdt|dtlz"
    r"|wfg|uf|mw)[ _.-]?\(?[0-9]{1,3}\)?[a-z]?(?:[ :_(*†-].*)?|cec ?[0-9]{2,4}[ _-]?f?[0-9]+",
    re.IGNORECASE,
)
_PROBLEM_NAME = re.compile(
    r"sphere|ackley|rastrigin|rosenbrock|griewan|schwefel|\blevy\b(?! flight)|zakharov|michalewicz"
    r"|weierstrass|ellip|cigar|discus|salomon|alpine|quartic|\bstep\b|penali[sz]ed|schaffer|branin|hartman"
    r"|shekel|easom|goldstein|camel|beale|booth|matyas|kowalik|foxholes|styblinski|dixon|katsuura|happy ?cat"
    r"|hgbat|lunacek|sum (?:of )?(?:squares?|different|powers)|vessel|\bbeam\b(?! search)|spring|truss"
    r"|reducer|gear|clutch|bearing|composition|lennard|chebyshev|hilbert",
    re.IGNORECASE,
)
_ALGORITHM_NAME = re.compile(
    r"(?-i:[A-Za-z]{0,7}(?:DE|PSO|GWO|ABC|WOA|CMA)[a-z]{0,2})(?![A-Za-z])|shade|jade|cma-?es|srtde"
    r"|(?<![a-z])(?:de|jde|sade|jso|pso|gwo|abc|woa|ga|es|sa|cs|fa|ba|hs|aco|gsa|sca|ssa|hho|mfo|mvo|tlbo|bbo"
    r"|mpa|sma|aoa|eo|jaya|rdex|agsk|ebo\w*|nsga|moea|bfgs|nelder|firefly|cuckoo|genetic|annealing|swarm"
    r"|evolution|random|proposed|ours?|baseline|this (?:work|paper|study)|present|algorithm|alg|method"
    r"|tabu|search|memetic|greedy|ils|vns|grasp|colony|optimi[sz]er|adam|sgd|bobyqa|cobyla|slsqp|tpe"
    r"|variant|mine|my|new|improved|modified|enhanced|custom|auto|scipy|pycma)(?![a-z])",
    re.IGNORECASE,
)
SUITE = re.compile(r"\bcec[ _'’-]*(?:20)?[0-9]{2}\b|\bbbob\b", re.IGNORECASE)
_DIMENSION = re.compile(
    r"(?<![^\W_])(?:(?:d|dims?|dimensions?|dimensionality)(?:\s*[=:]\s*|[ _]?(?=[0-9]{2}|[25]\b))"
    r"|(?-i:n)\s*=\s*)([0-9]{1,5})(?![^\W_]|\.[0-9])"
    r"|(?<![^\W_])(?<![0-9]\.)([0-9]{1,5})[ -]?(?:d|dims?|dimensions?|dimensional|variables)(?![^\W_]| ?=)",
    re.IGNORECASE,
)
USUAL_DIMS = {"2", "5", "10", "15", "20", "25", "30", "40", "50", "100", "200", "500", "1000"}
_RUN = re.compile(r"(?:(.*?)[ _(-]+)??(?:run|trial|seed|rep|r|#)[ _#.-]*([0-9]+)\)?", re.IGNORECASE)
_VARIABLE = re.compile(r"x_?[0-9]+(?: ?\(.*\))?", re.IGNORECASE)
_TIME_OR_PLACE = re.compile(r"t[_ ]?(?:avg|mean|best|total|\(s\w*\))|[0-9]+(?:st|nd|rd|th)(?: .*)?", re.I)
COST = re.compile(r"(?:\w+ )?(?:cost|weight)|f ?\(x\)|f_?(?:min|opt|cost)", re.IGNORECASE)
COMPARISON = re.compile(r"[%Δ∆]|\b(?:over|against|than|w\.?r\.?t|impr\w{0,7}(?<!improved)|gain)\b", re.I)
_TALLY = re.compile(
    r"(?:.* )?\(?(?:[-+=≈~−–<>↑↓†‡§] ?[/|,]? ?)+\)?|#?[wtlbse](?: ?[/|-] ?[wtlbsed]){2}|r[-+−]", re.I
)
HIGHER_IS_BETTER = re.compile(r"accuracy|success|hypervolume|\b(?:hv|sr|auc)\b|reward|profit", re.IGNORECASE)


@lru_cache(maxsize=4096)
def role(heading: str) -> str:
    """What a heading stands for, in any letter case, as a plural, or followed by `name`, `id` or `no`."""
    if heading in ("#", "№"):
        return "index"
    if "*" in heading and len(heading) < 4:
        return ""
    word = re.sub(r"[\W_]", "", heading.casefold())
    stem = re.sub("(?:s|names?|id|no|num|number|index)$", "", word)
    return _ROLES.get(word) or (_ROLES.get(stem, "") if len(stem) > 2 or word == "fno" else "")


def _tokens(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    text = re.sub(r"(?i)\b(?:s\.d\b|std?\.? ?d\b)", "sd", text)
    text = re.sub(r"(?i)\bstandard err\w*|\bs\.e\b", "se", text)
    text = re.sub(r"(?i)\bf_?\(?(?:min|x ?\*)|\bf\w? ?\^?\*", "fmin", text)
    return [word for word in re.findall(r"[^\W_]+", text.casefold()) if not word.isdigit()]


def _kinds(words: list[str]) -> list[str]:
    found = [_KIND_OF[word] for word in words if word in _KIND_OF]
    kind = next((kind for kind in _KINDS if kind in found), None)
    if words in (["loss"], ["final", "loss"], ["best", "loss"]):
        return ["value"]
    if kind == "std" and found[0] in ("mean", "median"):
        return [found[0], "std"]
    return [kind] if kind else []


@lru_cache(maxsize=4096)
def measures(label: str, *, loosely: bool = False) -> tuple[str, ...]:
    """The kind of each figure that a label announces, such as `("mean", "std")` for `Mean error ± SD`.

    It is empty if the label has a word that is not known here, unless such words are passed over `loosely`.
    """
    if _TALLY.fullmatch(label) and (loosely or " " not in label or measures(label.rpartition(" ")[0])):
        return ("std",) if label == "+/-" else ("other",)
    if _VARIABLE.fullmatch(label) or _TIME_OR_PLACE.fullmatch(label):
        return ("other",)
    if label in ("±", "f(x)", "F(x)"):
        return ("std",) if label == "±" else ("value",)
    words = _tokens(label)
    if not loosely and any(word not in _KIND_OF and word not in _FILLERS for word in words):
        return ()
    if "fmin" in words:
        return ("optimum",)
    kinds = [kind for part in re.split(r"±|\+/-|[(\[/,;&]| and ", label) for kind in _kinds(_tokens(part))]
    if kinds[:1] == ["value"] and kinds[1:2] and kinds[1] in ("mean", "median", "best", "worst"):
        del kinds[0]
    return tuple(kind for index, kind in enumerate(kinds) if kind != "value" or index == 0)


def kind_of(label: str, *, loosely: bool = False) -> str:
    """The kind of a label's first figure, or an empty string."""
    return next(iter(measures(label, loosely=loosely)), "")


def split_measure(label: str) -> tuple[str, str] | None:
    """`("JADE", "Std Dev")` for `JADE Std Dev`, `Std Dev of JADE` and the like."""
    cuts = list(re.finditer(r"[ _.:,(-]+", label))
    suffixes = [(label[: cut.start()], label[cut.end() :]) for cut in cuts]
    prefixes = [(label[cut.end() :], label[: cut.start()]) for cut in reversed(cuts)]
    for name, measure in suffixes + prefixes:
        # The longest phrase is wanted, but not at the cost of a name's last letter or number.
        words = re.findall(r"[^\W_]+", measure)
        edge = words[0 if (name, measure) in suffixes else -1] if words else ""
        if (
            name
            and measures(measure)
            and not (edge.isdigit() or (len(edge) == 1 and len(words) > 1 and edge != "p"))
        ):
            return _balanced(name), _balanced(measure)
    return None


def _balanced(text: str) -> str:
    return text.removesuffix(")") if text.count(")") > text.count("(") else text


def split_dimension(label: str) -> tuple[str, str] | None:
    """`("F1", "30")` for `F1 (D = 30)`, if the label states exactly one dimension."""
    found = list(_DIMENSION.finditer(label))
    if len(found) != 1 or re.match(r" ?(?:,|/|and|&) ?[0-9]", label[found[0].end() :]):
        return None
    if re.search(r"[0-9] ?(?:,|/|and|&) ?$", label[: found[0].start()]) and not is_problem(label):
        return None
    before, after = label[: found[0].start()], label[found[0].end() :]
    if before.endswith(("(", "[")) and after.startswith((")", "]")):
        before, after = before[:-1], after[1:]
    rest = f"{before.rstrip(' _,:;/@-')} {after.lstrip(' _,:;/-')}".strip()
    return rest, found[0][1] or found[0][2]


def split_run(label: str) -> tuple[str, str] | None:
    """`("JADE", "3")` for `JADE run 3`, and `("", "3")` for `Run 3`."""
    match = _RUN.fullmatch(label)
    return (match[1] or "", match[2]) if match else None


@lru_cache(maxsize=4096)
def is_problem(label: str) -> bool:
    """Whether a name is a code such as `F7` or `g01`, or that of a well-known test problem."""
    return bool(_PROBLEM_CODE.fullmatch(label) or _PROBLEM_NAME.search(label)) and not is_algorithm(label)


@lru_cache(maxsize=4096)
def is_algorithm(label: str) -> bool:
    """Whether a name belongs to a well-known family of optimisers."""
    return bool(_ALGORITHM_NAME.search(label)) and not re.search(r"(?i)\bde ?jong", label)


def is_acronym(label: str) -> bool:
    return bool(re.search(r"[A-Z].?[A-Z]|[a-z][A-Z]", label))
