"""Fills the layouts in `data/layouts` with seeded results, and judges what the reader makes of them.

In a layout, `«A…»` repeats its text for each algorithm, and likewise `P` for problems, `D` for dimensions and
`R` for runs. `@m` is the mean there; `Filling.field` has the other fields. A heading `== name [runs]` expects
each run, and `[median]` the medians. Running this file prints the score of each set.
"""

import math
import re
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import scipy.stats

from jaxde.experiments import read_table

FOLDER = Path(__file__).parent / "data" / "layouts"
CASTS = {
    "known names": (["JADE", "SHADE", "jSO"], ["F1", "F2", "F3", "F4", "F5"], ".2E"),
    "new acronyms": (["MRFO", "TSA", "QANA", "EHHB"], ["Sphere", "Ackley", "Trid", "Levy", "Powell"], ".4e"),
    "plain words": (["Aquila", "Proposed"], ["g01", "g04", "g06", "g08"], ".4f"),
    "zeros and signs": (["EBOwithCMAR", "CMA-ES", "HSES", "DE/rand/1"], [f"f0{i}" for i in "123456"], ".5g"),
    "instances": (["Tabu search", "ILS", "Memetic"], ["eil51", "berlin52", "kroA100", "ch130"], ".3f"),
}
DIMS, RUNS = (10, 30), 4


class Filling:
    def __init__(self, cast: str, seed: int) -> None:
        self.algorithms, self.problems, self.style = CASTS[cast]
        self.sizes = {"A": len(self.algorithms), "P": len(self.problems), "D": len(DIMS), "R": RUNS}
        rng = np.random.default_rng(seed)
        scale = 10 ** rng.uniform(-1, 3, (1, self.sizes["P"], 1, 1))
        shape = tuple(self.sizes.values())
        self.runs = scale * rng.lognormal(0, 0.8, (*shape[:3], 1)) * rng.lognormal(0, 0.3, shape)
        if cast == "zeros and signs":
            self.runs[:2, :2] = 0
            self.runs[:, 3] -= 2 * self.runs[:, 3].max()
        self.noise = rng.random(shape[:3])
        self.means = self.runs.mean(-1)
        self.ranks = scipy.stats.rankdata(self.means, axis=0)

    def field(self, name: str, at: dict[str, int], inner: str) -> str:
        a, p, d, r = (at.get(axis, 0) for axis in "APDR")
        runs, noise, ranks = self.runs[a, p, d], self.noise[a, p, d], self.ranks[a, :, d]
        wins = int((ranks == 1).sum())
        figures = {
            **{"m": runs.mean(), "s": runs.std(ddof=1), "b": runs.min(), "w": runs.max(), "v": runs[r]},
            **{"med": np.median(runs), "avg": self.means[a, :, d].mean(), "low": self.means[:, p, d].min()},
        }
        texts = {
            **{"A": self.algorithms[a], "P": self.problems[p], "D": DIMS[d], "R": r + 1, "i": p + 1},
            **{"r": int(ranks[p]), "mr": f"{ranks.mean():.2f}", "sum": int(ranks.sum()), "wins": wins},
            **{"t": f"{1 + 9 * noise:.2f}", "fe": int(9e4 * noise) + 999, "sr": int(25 * noise + 1) * 4},
            **{"p": f"{noise**6:.2E}", "k": "+−≈"[int(3 * noise)], "wtl": f"{wins}/1/{len(ranks) - wins}"},
            "opt": 100 * (p + 1),
        }
        if name.endswith("1"):  # Printed once for its group.
            return "" if at[inner] else self.field(name[:-1], at, inner)
        if name.endswith("c"):  # With a decimal comma.
            return self.field(name[:-1], at, inner).replace(".", ",")
        if name.endswith("x"):  # Left out for the last algorithm.
            return "" if a == self.sizes["A"] - 1 else self.field(name[:-1], at, inner)
        return format(figures[name], self.style) if name in figures else str(texts[name])

    def render(self, text: str, at: dict[str, int], inner: str = "") -> str:
        parts, depth, start = [], 0, 0
        for match in re.finditer("[«»]|$(?!\n)", text):
            piece = text[start : match.start()]
            if not depth:
                parts.append(re.sub(r"@([A-Za-z]+1?)", lambda m: self.field(m[1], at, inner), piece))
                start = match.end()
            depth += (match[0] == "«") - (match[0] == "»")
            if match[0] == "»" and not depth:
                axis, start = piece[0], match.end()
                parts += [self.render(piece[1:], at | {axis: i}, axis) for i in range(self.sizes[axis])]
        return "".join(parts)


@dataclass(frozen=True)
class Layout:
    name: str
    expects: str
    text: str

    def judge(self, cast: str, path: Path, seed: int = 0) -> tuple[str, str]:
        """`right`, `refused` or `misread`, and what the reader said."""
        filling = Filling(cast, seed)
        path.write_text(filling.render(self.text, {}), encoding="utf-8")
        try:
            table, notes = read_table(path)
        except ValueError as error:
            return "refused", str(error).removeprefix(str(path))
        field = {"runs": "v", "median": "med"}.get(self.expects, "m")
        axes = [range(size if f"«{axis}" in self.text else 1) for axis, size in filling.sizes.items()]
        places = list(product(*axes[:3], axes[3] if field == "v" else [0]))
        expected = sorted(
            (float(filling.field(field, dict(zip("APDR", at, strict=True)), "")), at) for at in places
        )
        table["value"] = table["best" if "best" in table else "error"]
        rows = list(table.itertuples())
        problems = list(dict.fromkeys((row.problem, str(row.dim)) for row in rows))
        blocks, is_right = (
            set(),
            len(rows) == len(expected) and (field != "med" or "median" in notes[0].lower()),
        )
        for row in rows:
            found = [
                at
                for value, at in expected
                if value == row.value and filling.algorithms[at[0]] in row.algorithm
            ]
            if len(found) == 1:
                blocks.add((found[0][1:3], (row.problem, str(row.dim))))
                std = float(filling.field("s", dict(zip("APDR", found[0], strict=True)), ""))
                is_right &= math.isnan(getattr(row, "std", math.nan)) or row.std == std
            is_right &= bool(found)
        is_right &= len(blocks) == len(problems) == len(axes[1]) * len(axes[2])
        is_right &= table["algorithm"].nunique() == len(axes[0])
        return "right" if is_right else "misread", " ".join(notes)


def layouts(path: Path) -> list[Layout]:
    parts = re.split(r"(?m)^== (.+?)(?: \[(\w+)\])?\n", path.read_text(encoding="utf-8").replace("→", "\t"))
    return [Layout(*parts[i : i + 3]) for i in range(1, len(parts), 3)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for file in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(FOLDER.iterdir()):
            counts = Counter()
            for (seed, layout), cast in product(enumerate(layouts(file)), CASTS):
                verdict, said = layout.judge(cast, Path(scratch) / "table.txt", seed)
                counts[verdict] += 1
                if verdict != "right":
                    print(f"{verdict}: {layout.name}, {cast}: {said[:250]}")
            print(file.name, dict(counts))
