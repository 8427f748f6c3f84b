"""Rewrites the table in docs/algorithms.md from the registry: `python scripts/algorithm_table.py`."""

import re
from pathlib import Path

from jaxde import algorithms
from jaxde.algorithms._registry import Description

PAGE = Path(__file__).resolve().parents[1] / "docs" / "algorithms.md"
TABLE = re.compile(r"^\| Name \| What it is .*?\n(?=\n|\Z)", re.MULTILINE | re.DOTALL)


def sections() -> dict[str, str]:
    """The link to the section of each name, or of each family such as `de/…`.

    A section opens with its names.
    """
    links = {"auto": "auto.md"}
    for page in sorted(PAGE.with_suffix("").glob("*.md")):
        for title, names in re.findall(
            r"(?m)^## (.*)\n\n((?:`[^`]+`(?:,? and | to )?)+)", page.read_text("utf-8")
        ):
            for name in re.findall(r"`([^`]+)`", names):
                anchor = title.lower().replace(" ", "-")
                links[re.sub("/.*", "/…", name)] = f"{PAGE.stem}/{page.name}#{anchor}"
    return links


def table() -> str:
    """A row for each description. Names that share one are shown as a family."""
    families: dict[Description, list[str]] = {}
    for name in algorithms.names():
        families.setdefault(algorithms.describe(name), []).append(name)
    rows, links = ["| Name | What it is | Source | Follows |", "|---|---|---|---|"], sections()
    for about, names in families.items():
        name = names[0] if len(names) == 1 else f"{names[0].partition('/')[0]}/…"
        if name not in links:
            raise ValueError(f"{name} has no section. Add one to a page in docs/{PAGE.stem}/.")
        cells = (f"[`{name}`]({links[name]})", about.title, about.citation, about.basis)
        rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(rows) + "\n"


def current_page() -> str:
    page, count = TABLE.subn(lambda _: table(), PAGE.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{PAGE.name} must have one table that starts with '| Name | What it is '.")
    return page


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
