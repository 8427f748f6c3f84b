"""Every algorithm, by name or by constructor."""

from jaxde.algorithms._auto import auto
from jaxde.algorithms._cma.cmaes import cmaes
from jaxde.algorithms._de.arrde import arrde
from jaxde.algorithms._de.cjade import cjade
from jaxde.algorithms._de.classic import de, jde
from jaxde.algorithms._de.clsrde import clsrde
from jaxde.algorithms._de.cobide import cobide
from jaxde.algorithms._de.colshade import colshade
from jaxde.algorithms._de.degos import degos
from jaxde.algorithms._de.idebd import idebd
from jaxde.algorithms._de.imode import imode
from jaxde.algorithms._de.jde100 import jde100
from jaxde.algorithms._de.lshadecnepsin import lshadecnepsin
from jaxde.algorithms._de.nlshadersp import nlshadersp
from jaxde.algorithms._de.rde26 import rde26
from jaxde.algorithms._de.rdex import lsrtde, rdex
from jaxde.algorithms._de.shade import jade, jso, lshade, shade
from jaxde.algorithms._de.strategies import adapssjade, sade
from jaxde.algorithms._de.trade import trade
from jaxde.algorithms._papers.cde import cde
from jaxde.algorithms._papers.dedmna import dedmna
from jaxde.algorithms._papers.hde import hde, jhde
from jaxde.algorithms._papers.idebw import idebw
from jaxde.algorithms._papers.mde import mde
from jaxde.algorithms._registry import describe, get, names
from jaxde.algorithms._swarms.brain_storm import agbso
from jaxde.algorithms._swarms.gravity import disgsa
from jaxde.algorithms._swarms.jaya import ejaya, lja
from jaxde.algorithms._swarms.manta_rays import hmrfo
from jaxde.algorithms._swarms.particles import pso
from jaxde.algorithms._swarms.spherical import tdsd
from jaxde.algorithms._swarms.wolves import gnhgwo, gwo, rwgwo

__all__ = [
    "adapssjade",
    "agbso",
    "arrde",
    "auto",
    "cde",
    "cjade",
    "clsrde",
    "cmaes",
    "cobide",
    "colshade",
    "de",
    "dedmna",
    "degos",
    "describe",
    "disgsa",
    "ejaya",
    "get",
    "gnhgwo",
    "gwo",
    "hde",
    "hmrfo",
    "idebd",
    "idebw",
    "imode",
    "jade",
    "jde",
    "jde100",
    "jhde",
    "jso",
    "lja",
    "lshade",
    "lshadecnepsin",
    "lsrtde",
    "mde",
    "names",
    "nlshadersp",
    "pso",
    "rde26",
    "rdex",
    "rwgwo",
    "sade",
    "shade",
    "tdsd",
    "trade",
]
