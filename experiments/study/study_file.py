"""Studies written as TOML."""

import codecs
import os
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Iterable
from importlib import resources
from pathlib import Path

from jaxde._core.checks import check_count, suggest
from jaxde.experiments.study.entries import AlgorithmEntry, Design, External, ProblemEntry
from jaxde.experiments.study.layout import Record
from jaxde.experiments.study.tasks import as_list
from jaxde.experiments.study.user_files import is_reference

FORMAT_VERSION = 1

_BUDGET = ("max_evals", "evals_per_dim", "max_generations")
# A function in a user's file may have had options of these names before they were keys.
_LATER_KEYS = ("exclude", "control", "record", "dtype")
_STUDY: tuple[str, ...] = ("title", "algorithms", "problems", "suites", "dim", "runs", *_BUDGET, "seed")
_STUDY += ("data_dir", *_LATER_KEYS)
_PROBLEM: tuple[str, ...] = ("name", "label", "dim", "shift", "runs", *_BUDGET, "zero_below", "success_tol")
_PROBLEM += ("exclude", "host", "on_error")
_ALGORITHM = ("name", "label", "options", *_BUDGET)
# Words too far from the right key for a search by spelling.
_OTHER_WORDS = {
    **dict.fromkeys(("dimension", "dimensions", "d"), "dim"),
    **dict.fromkeys(("budget", "evaluations", "max_fes", "maxfes"), "max_evals"),
    **dict.fromkeys(("repeats", "repetitions", "trials"), "runs"),
    "key": "seed",
    "precision": "dtype",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def built_in_studies() -> dict[str, str]:
    """The text of each study that ships with jaxde."""
    files = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    return {f.name.removesuffix(".toml"): f.read_text("utf-8") for f in files if f.name.endswith(".toml")}


def read_study(source: str | os.PathLike[str]) -> Design:
    """The study in a file, or the built-in one of that name."""
    path, built_in = Path(source).expanduser(), built_in_studies()
    if not path.is_file() and str(source).lower() in built_in:
        return parse_study(built_in[str(source).lower()], Path(source))
    if not path.is_file():
        options = [*built_in, *(str(file) for file in sorted(path.parent.glob("*.toml")))]
        raise FileNotFoundError(
            f"There is no study file or built-in study {str(source)!r}. {suggest(source, options)}"
        )
    if path.suffix.lower() == ".py":
        raise ValueError(
            f"A study is a TOML file. To run a problem from {path.name}, use --problem {path}:NAME."
        )
    return parse_study(_decode(path.read_bytes(), path), path)


def parse_study(text: str, path: Path) -> Design:
    """The study in a TOML text. Files that it names are found from the folder of `path`."""
    try:
        return _study(_parse(text), path)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ValueError(
                f"{path} is not whole {encoding.upper()} text. Save it again as UTF-8."
            ) from None
        if not content.decode(errors="ignore").isascii():
            number = content.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"{path}: line {number} is not UTF-8. Correct it, and save the file as UTF-8."
            ) from None
    # A code page is not marked, and Western Windows is the commonest.
    text = content.decode("cp1252", errors="replace")
    line = next(line.strip() for line in text.splitlines() if not line.isascii())
    message = (
        f"{path} is not UTF-8, so it was read as Windows-1252. If `{line}` looks wrong, save it as UTF-8."
    )
    warnings.warn(message, UnicodeWarning, stacklevel=2)
    return text


def _parse(text: str) -> Record:
    text = unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("It is nested too deeply to be a study.") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        raise ValueError(
            f"This is not valid TOML. {error}:\n  {line.strip()[:200]}{_advice(line)}"
        ) from error


def _advice(line: str) -> str:
    for pattern, advice in (
        ("^\\s*```", "Remove the Markdown fence."),
        ("[“”‘’„]", 'Use straight quotes (") around text.'),
        ("[\u00a0\u200b\u202f]", "Replace its no-break or invisible spaces with plain ones."),
        ("[−–]", "Write a minus sign as a plain hyphen."),
        (r"=\s*\d+,\d", "Write a number without commas, such as 0.5 or 300_000, and a list in brackets."),
        (r"\\", "Write a path with forward slashes, or in single quotes."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"=\s*\[?\s*[A-Za-z]", "Put text in quotes."),
    ):
        if re.search(pattern, line):
            return f"\n{advice}"
    return ""


def _study(document: Record, path: Path) -> Design:
    table = _normal_keys(document)
    if table.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(f"This release reads study files of format_version {FORMAT_VERSION}. Upgrade jaxde.")
    _check_keys(table, _STUDY, "")
    algorithms = [_algorithm(item, path.parent) for item in as_list(table.pop("algorithms", []))]
    listed = [
        item for key in list(table) if key in ("suites", "problems") for item in as_list(table.pop(key))
    ]
    if "data_dir" in table:
        table["data_dir"] = path.parent / Path(_text("data_dir", table["data_dir"])).expanduser()
    if "record" in table:
        names = [_text("A name in record", item) for item in as_list(table["record"])]
        table["record"] = [_located(name, path.parent) for name in names]
    table["title"] = _text("title", table.get("title", "")).strip() or path.stem
    return Design(algorithms, [_problem(item, path.parent) for item in listed], **_with_budget(table))


def _algorithm(item: object, folder: Path) -> AlgorithmEntry:
    keys = _normal_keys(item) if isinstance(item, dict) else {}
    is_external = "external" in keys and "name" not in keys
    if is_external:
        item = {"name" if key == "external" else key: value for key, value in keys.items()}
    name, table = _named(item, "algorithms", folder)
    if is_external and not is_reference(name):
        raise ValueError(f'external must name a function in a file, as "rivals.py:run", got {name!r}.')
    # For a function in a user's file, anything but a table is an option of that name.
    if not (isinstance(table.get("sweep", {}), dict) or is_reference(name)):
        raise ValueError(f"The sweep of {name} must be a table, such as {{top_share = [0.1, 0.2]}}.")
    sweep = _normal_keys(table.pop("sweep")) if isinstance(table.get("sweep"), dict) else None
    options = table.pop("options", {})
    if not isinstance(options, dict):
        raise ValueError(f"The options of {name} must be a table, such as {{population_size = 50}}.")
    options = _normal_keys(options)
    for key in [key for key in table if key not in _ALGORITHM]:
        if key in _STUDY and not (key in _LATER_KEYS and is_reference(name)):
            raise ValueError(
                f"{key} is under the algorithm {name}. Move it above the first [[table]] of the file."
            )
        if key in options:
            raise ValueError(f"{key} is given twice for {name}. Remove one.")
        if (hint := suggest(key, ("label", *_BUDGET))).startswith("Did") and key.startswith(
            ("la", "max_", "ev")
        ):
            raise ValueError(f"Unknown key {key!r} for {name}. {hint} If it is an option, put it in options.")
        options[key] = table.pop(key)
    return AlgorithmEntry(
        External(name) if is_external else name, options=options, sweep=sweep, **_with_budget(table)
    )


def _problem(item: object, folder: Path) -> ProblemEntry:
    name, table = _named(item, "problems", folder)
    for key in table.keys() & set(_STUDY) - set(_PROBLEM):
        raise ValueError(f"{key} is under the problem {name}. Move it above the first [[table]] of the file.")
    _check_keys(table, _PROBLEM, f" for {name}")
    return ProblemEntry(name, **_with_budget(table))


def _named(item: object, kind: str, folder: Path) -> tuple[str, Record]:
    table = _normal_keys(item) if isinstance(item, dict) else {"name": item}
    if "name" not in table:
        raise ValueError(
            f'Each table in {kind} needs name = "...", got the keys {", ".join(table) or "(none)"}.'
        )
    return _located(_text(f"A name in {kind}", table.pop("name")), folder), table


def _located(name: str, folder: Path) -> str:
    """A name, with the study file's folder if it points into a user's file."""
    name = name.strip()
    return str(folder / Path(name).expanduser()) if is_reference(name) else name


def _text(what: str, value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{what} must be text in quotes, got {value!r}.")
    return value


def _normal_keys(table: Record) -> Record:
    normal: Record = {}
    for key, value in table.items():
        name = re.sub(r"[-\s]", "_", key.strip().lower())
        if name in normal:
            raise ValueError(f"{name} is given twice, in different spellings. Remove one.")
        normal[name] = value
    return normal


def _check_keys(table: Record, known: Iterable[str], where: str) -> None:
    for key in table:
        if key not in known:
            meant = _OTHER_WORDS.get(key, key)
            raise ValueError(f"Unknown key {key!r}{where}. {suggest(meant, known)}")


def _with_budget(table: Record) -> Record:
    if "evals_per_dim" in table:
        if "max_evals" in table:
            raise ValueError("max_evals and evals_per_dim are both given. Keep one.")
        factor = check_count("evals_per_dim", table.pop("evals_per_dim"))
        table["max_evals"] = lambda problem: factor * problem.dim
    return table
