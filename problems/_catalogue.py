"""Every problem's description. Nothing here reads data."""

import functools

from jaxde._core.checks import check_choice
from jaxde.problems import _classical, _engineering
from jaxde.problems._entry import Entry
from jaxde.problems.bbob import suite as _bbob
from jaxde.problems.cec import cec2006 as _cec2006
from jaxde.problems.cec import cec2011 as _cec2011
from jaxde.problems.cec import cec2013 as _cec2013
from jaxde.problems.cec import cec2014 as _cec2014
from jaxde.problems.cec import cec2017 as _cec2017
from jaxde.problems.cec import cec2017c as _cec2017c
from jaxde.problems.cec import cec2019 as _cec2019
from jaxde.problems.cec import cec2020rw as _cec2020rw
from jaxde.problems.cec import cec2022 as _cec2022

SUITES = {
    "classical": _classical.entries,
    "engineering": _engineering.entries,
    "cec2006": _cec2006.entries,
    "cec2011": _cec2011.entries,
    "cec2013": _cec2013.entries,
    "cec2014": _cec2014.entries,
    "cec2017": _cec2017.entries,
    "cec2017c": _cec2017c.entries,
    "cec2019": _cec2019.entries,
    "cec2020rw": _cec2020rw.entries,
    "cec2022": _cec2022.entries,
    "bbob": _bbob.entries,
}


def entries(suite: str | None = None) -> list[Entry]:
    """The problems of one suite, or of all, in their published order."""
    chosen = SUITES if suite is None else [check_choice("suite", suite, SUITES)]
    return [entry for name in chosen for entry in _suite_entries(name)]


@functools.cache
def _suite_entries(suite: str) -> list[Entry]:
    return SUITES[suite]()
