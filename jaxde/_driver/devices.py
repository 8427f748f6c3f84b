"""Spreading the runs of a search over devices, and over time where one device cannot hold them all."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxde._core.checks import check_count
from jaxde._core.hardware import on_cpu
from jaxde._engine.model import DEVICE_AXIS


def read_devices(devices: Any) -> Mesh | None:
    """The devices as a mesh with one axis, or None to leave the placement to JAX."""
    if devices is None:
        return None
    local = jax.local_devices()
    if isinstance(devices, Mesh):
        devices = devices.devices.flat
    elif isinstance(devices, jax.Device):
        devices = [devices]
    elif isinstance(devices, int | np.integer):
        if check_count("devices", devices) > len(local):
            fix = " To split a CPU, set JAX_NUM_CPU_DEVICES before JAX starts." if on_cpu() else ""
            raise ValueError(f"devices is {devices}, but JAX sees {len(local)}. Lower it.{fix}")
        devices = local[:devices]
    chosen = list(devices) if isinstance(devices, Iterable) and not isinstance(devices, str) else [devices]
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise TypeError(f"devices must be a number, a Mesh or a list such as jax.devices(), got {devices!r}.")
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"devices names a device twice: {chosen}. Give each once.")
    if strangers := [device for device in chosen if device not in local]:
        raise ValueError(
            f"devices has {strangers[0]}, which is not among jax.local_devices(). Choose from those; "
            "a study can be shared among machines."
        )
    return Mesh(np.array(chosen), (DEVICE_AXIS,))


def placed(tree: Any, mesh: Mesh | None) -> Any:
    """The tree with a copy of its JAX arrays on each device, since JAX never moves one that was placed."""
    if mesh is None:
        return tree
    everywhere = NamedSharding(mesh, PartitionSpec())
    return jax.tree.map(
        lambda leaf: jax.device_put(leaf, everywhere) if isinstance(leaf, jax.Array) else leaf, tree
    )


def each_run(function: Callable[..., Any], common: Any, runs: Any, at_once: int, mesh: Mesh | None) -> Any:
    """Map `function(*common, run)` over the runs, with at most `at_once` of them at work on a device."""

    def on_device(common: Any, own: Any) -> Any:
        return _in_chunks(functools.partial(function, *common), own, at_once)

    if mesh is None:
        return on_device(common, runs)
    count, split = _count(runs), PartitionSpec(DEVICE_AXIS)
    # Copies of the last run fill the gap. They end no later than the run itself.
    gap = [(0, -count % mesh.size)]
    padded = jax.tree.map(lambda leaf: jnp.pad(leaf, gap + [(0, 0)] * (leaf.ndim - 1), "edge"), runs)
    on_each = jax.shard_map(
        on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )
    return jax.tree.map(lambda leaf: leaf[:count], on_each(common, padded))


def _count(runs: Any) -> int:
    return len(jax.tree.leaves(runs)[0])


def _in_chunks(function: Callable[[Any], Any], runs: Any, at_once: int) -> Any:
    count = _count(runs)
    if at_once == 1:
        return lax.map(function, runs)
    if count <= at_once:
        return jax.vmap(function)(runs)
    chunks = -(-count // at_once)
    size = -(-count // chunks)

    # The last chunk overlaps its neighbour, so that one program serves them all and nothing is padded.
    @jax.jit
    def chunk(first: jax.Array) -> Any:
        return jax.vmap(function)(
            jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, first, size), runs)
        )

    def store(number: jax.Array, done: Any) -> Any:
        first = jnp.minimum(number * size, count - size).astype(np.int32)
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, first, 0), done, chunk(first)
        )

    shapes = jax.eval_shape(chunk, np.int32(0))
    blank = jax.tree.map(lambda shape: jnp.zeros((count, *shape.shape[1:]), shape.dtype), shapes)
    return lax.fori_loop(0, chunks, store, blank)
