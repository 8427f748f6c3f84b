"""Descents side by side, each from the best of its own random points, which are called its scouts.

A lane makes one descent after another. Two groups of lanes are half a step apart: while one probes, the
other tries its lines and draws its scouts. So every round has the same shape, and no idle part.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._auto import magnitudes
from jaxde.algorithms._auto.lanes import MULTIPLES, Lanes, Task, after_line, after_probe
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.parts import Context, Fitness, Module, Probe, Proposal, choose, take
from jaxde.parts.phases import Ends

# A descent's curvature is a dense matrix. With more variables a single L-BFGS is used.
MOST_VARIABLES = 200
_ROWS = len(MULTIPLES) + 1


class Scouts(Module):
    """For each lane of a group, the random points since its last start.

    Attributes:
        point: The best of them, where the next descent will begin.
        value: The objective there.
        count: Their number.
        kept: The variables that they take from the run's best point.
        by_size: Those that they draw by magnitude.
    """

    point: jax.Array
    value: jax.Array
    count: jax.Array
    kept: jax.Array
    by_size: jax.Array

    @classmethod
    def none(cls, like: Lanes) -> "Scouts":
        no = jnp.zeros(like.point.shape, bool)
        return cls(like.point, jnp.full_like(like.value, np.inf), jnp.zeros_like(like.age), no, no)

    def including(self, x: jax.Array, values: jax.Array, are_scouts: jax.Array) -> "Scouts":
        seen = jnp.where(are_scouts, values, np.inf)
        least, index = jnp.min(seen, axis=1), jnp.argmin(seen, axis=1)
        found = take(x.reshape(values.size, -1), index + _ROWS * np.arange(len(x)))
        point, value = choose(least < self.value, (found, least), (self.point, self.value))
        return self.replace(
            point=point, value=value, count=self.count + jnp.sum(are_scouts, axis=1, dtype=np.int32)
        )


class Descents(Module):
    """Both groups.

    Attributes:
        probing: The group whose turn it is to probe.
        searching: The other one.
        scouts: Those of each of the two.
        open: For each of the two, how many of its lanes start new descents.
        starts: The descents that have been started from random points.
        lowest: The least value that a descent of this phase has stood at.
        is_seeded: Whether the descent that the phase began with is still under way.
    """

    probing: Lanes
    searching: Lanes
    scouts: tuple[Scouts, Scouts]
    open: jax.Array
    starts: jax.Array
    lowest: jax.Array
    is_seeded: jax.Array

    @classmethod
    def idle(cls, context: Context, value_dtype: np.dtype[np.floating]) -> "Descents":
        lanes = Lanes.idle(context.dim, context.dtype, value_dtype)
        scouts = Scouts.none(lanes)
        return cls(
            lanes,
            lanes,
            (scouts, scouts),
            jnp.zeros(2, np.int32),
            jnp.int32(0),
            scouts.value[0],
            jnp.bool_(False),
        )

    @property
    def width(self) -> int:
        """The lanes of each group."""
        return len(self.probing.task)

    def restarted(
        self,
        point: jax.Array,
        value: jax.Array,
        is_independent: jax.Array,
        lanes: jax.Array,
        context: Context,
    ) -> "Descents":
        """With one descent from a point, and this many lanes open to more."""
        first = (lax.iota(np.int32, self.width) == 0) & (value < np.inf)
        bend = magnitudes.bend_at(point, False, context)
        probing = self.probing.started(first, point[None], value, bend[None], is_independent)
        return self.replace(
            probing=probing, lowest=value, is_seeded=first[0], open=(lanes + np.array([1, 0], np.int32)) // 2
        )

    @property
    def finished(self) -> jax.Array:
        """Whether no descent is under way."""
        return jnp.all((self.probing.task == Task.IDLE) & (self.searching.task == Task.IDLE))

    def propose(
        self, schedule: Schedule, is_open: jax.Array, is_first: jax.Array, context: Context
    ) -> Proposal:
        """The probes of one group, and the line points and scouts of the other. The notes mark the scouts."""
        probing, lanes, own = self.probing, self.searching, self.scouts[1]
        known = jnp.where(probing.length == probing.best_length, probing.best_value, np.nan)
        point = probing.at(probing.length[:, None], context)[:, 0]
        probe = Probe(point, probing.task == Task.PROBE, probing.looks_back, known)

        slot, wanted = lax.iota(np.int32, _ROWS), schedule.scouts_wanted(context)
        on_line = (lanes.task == Task.LINE)[:, None] & (slot < len(MULTIPLES))
        line = lanes.at(lanes.length[:, None] * np.resize(MULTIPLES, _ROWS).astype(context.dtype), context)
        # Steps that all end in the same corner are tried once.
        is_new = (slot == 0) | jnp.any(line != jnp.roll(line, 1, axis=1), axis=2)
        is_new &= jnp.any(line != context.best_point, axis=2)
        # A search's own point is finished first. So, on a large budget, is the first sample's.
        is_alone = ~is_first | (context.num_evals < schedule.head_start(context))
        is_open &= ~(is_alone & self.is_seeded)
        wants_scouts = is_open & (lax.iota(np.int32, self.width) < self.open[1]) & (own.count < wanted)
        scouts = wants_scouts[:, None] & ((lanes.task == Task.IDLE)[:, None] | (slot >= len(MULTIPLES)))
        fresh = magnitudes.fresh_points((self.width, _ROWS), own.by_size[:, None], context)
        x = choose(on_line, line, jnp.where(own.kept[:, None], context.best_point, fresh))
        return Proposal(
            x.reshape(-1, context.dim), ((on_line & is_new) | scouts).ravel(), scouts.ravel(), probe
        )

    def update(
        self, schedule: Schedule, is_open: jax.Array, proposal: Proposal, values: jax.Array, context: Context
    ) -> "Descents":
        """After a round. The groups change places."""
        assert proposal.probe is not None
        assert context.slope is not None
        probed = after_probe(self.probing, proposal.probe.point, context.slope, schedule, context)
        x, scouts = proposal.x.reshape(self.width, _ROWS, -1), proposal.notes.reshape(self.width, _ROWS)
        values = values.reshape(self.width, _ROWS)
        assert context.best_fitness is not None
        is_best = jnp.all(x == context.best_point, axis=2) & ~proposal.active.reshape(self.width, _ROWS)
        on_line = jnp.where(is_best, context.best_fitness.value, values)[:, : len(MULTIPLES)]
        lanes = after_line(self.searching, on_line, context)
        # A descent that lands on another's end has nothing to add.
        has_joined = (
            (lanes.task != Task.IDLE) & (lanes.best_value == self.lowest) & (lanes.value > self.lowest)
        )
        has_joined &= jnp.any(is_best[:, : len(MULTIPLES)], axis=1)
        lanes = lanes.changed(
            has_joined,
            task=Task.IDLE.value,
            value=self.lowest,
            has_converged=True,
            point=context.best_point[None],
        )

        own = self.scouts[1].including(x, values, scouts)
        # A lane that has only just ended waits a turn, so that its end can be read.
        is_ready = (
            is_open & (self.searching.task == Task.IDLE) & (own.count >= schedule.scouts_wanted(context))
        )
        bend, is_independent = magnitudes.bend_at(own.point, own.by_size, context), ~jnp.any(own.kept, axis=1)
        lanes = lanes.started(is_ready & (own.value < np.inf), own.point, own.value, bend, is_independent)
        kept, by_size = (
            schedule.kept(self.starts, (self.width,), context),
            schedule.by_size((self.width,), context),
        )
        own = choose(
            is_ready, Scouts(own.point, jnp.full_like(own.value, np.inf), 0 * own.count, kept, by_size), own
        )
        lowest = jnp.minimum(self.lowest, jnp.min(jnp.where(context.slope.granted, probed.value, np.inf)))
        # When the time is up, only the best descent goes on to its end.
        lanes, probed = (
            group.changed(~is_open & (group.value > lowest), task=Task.IDLE.value)
            for group in (lanes, probed)
        )
        starts = self.starts + jnp.sum(is_ready, dtype=np.int32)
        is_seeded = self.is_seeded & ((lanes.task[0] != Task.IDLE) | (probed.task[0] != Task.IDLE))
        return Descents(lanes, probed, (own, self.scouts[0]), self.open[::-1], starts, lowest, is_seeded)

    def ends(self, before: "Descents") -> Ends:
        """The descents that the round since `before` has ended."""
        old, new = (
            jax.tree.map(lambda *groups: jnp.concatenate(groups), *pair)
            for pair in ((before.searching, before.probing), (self.probing, self.searching))
        )
        has_ended = (old.task != Task.IDLE) & (new.task == Task.IDLE)
        has_converged = new.has_converged & (new.value < new.first_value)
        return Ends(
            has_ended, has_converged, new.is_independent, new.point, Fitness(new.value), new.first_value
        )
