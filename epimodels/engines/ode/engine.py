"""The deterministic engine: adaptive Runge-Kutta methods, on Diffrax."""

import dataclasses
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from epimodels.engines import dosing
from epimodels.engines.base import Days, Engine, Kernel, State, Status, Transport
from epimodels.engines.ode import jump_gradients
from epimodels.engines.ode.integrator import Integrator, packed, unpacked
from epimodels.engines.ode.linearly_implicit import (
    LinearlyImplicit,
    Pair,
    has_crowding,
    settling_rates,
)
from epimodels.language.flows import Dose, visible
from epimodels.support import runtime
from epimodels.support.arguments import as_float, check_flags
from epimodels.support.errors import InputError
from epimodels.system.setup import Setup
from epimodels.system.validation import rates_are_valid

# Checkpoints are cheap for a small state, and spare the gradient most of its recomputation.
_CHECKPOINT_BYTES = 2**27
_LONG_ROW = 2048
_diffeqsolve = runtime.without_callbacks()(diffrax.diffeqsolve)


class Imposed(NamedTuple):
    """Places that another engine has already stepped. The ODE sees them change steadily."""

    places: jax.Array  # [place]: whether it is one
    flows: jax.Array  # [flow, place, stratum], per day


def _apart(rows: jax.Array) -> list[jax.Array]:
    """Long rows are saved each in its own array, which a result can then take with no copy."""
    return jnp.split(rows, len(rows)) if rows[0].size >= _LONG_ROW else [rows]


def _largest(errors: Any) -> jax.Array:
    # The totals that `LinearlyImplicit` keeps apart have no error of their own.
    sizes = jnp.abs(jax.lax.stop_gradient(jax.tree.leaves(errors)[0]).ravel())
    if sizes.size <= 1024:
        return sizes.max()
    # XLA's `max` of many is slow, as one scalar loop or a library's; between arrays it is fast.
    parts = jnp.split(jnp.pad(sizes, (0, -sizes.size % 16)), 16)
    sizes = functools.reduce(jnp.maximum, parts)
    return sizes[sizes.argmax()]


class OdeKernel(Kernel):
    settings: "Ode" = eqx.field(static=True)
    forward_mode: bool = eqx.field(static=True, default=False)
    saves_flows: bool = eqx.field(static=True, default=True)

    def reading(self, names: Collection[str]) -> Self:
        return dataclasses.replace(self, saves_flows=not {*names} <= self.system.model.parts.keys())

    def step(self, state: State, day: jax.Array, key: jax.Array) -> State:
        state, coupling = self.solved(state, day, 1.0), self.system.coupling
        if not (isinstance(coupling, Transport) and coupling.interrupts):
            return state
        return coupling.travel(self, state, jnp.asarray(day, float), jnp.ones(()), key)

    def advance(
        self, state: State, first_day: Any, days: int, key: jax.Array
    ) -> tuple[State, Days]:
        coupling = self.system.coupling
        if self.system.plan.triggers or (coupling is not None and coupling.interrupts):
            return super().advance(state, first_day, days, key)
        # One solve for the whole span: its steps may then be longer than a day.
        return self._integrate(state, first_day + jnp.arange(days + 1.0))

    def solved(self, state: State, t: Any, dt: Any, imposed: Imposed | None = None) -> State:
        """The state at `t + dt`, at most a day later."""
        return self._integrate(state, t + dt * jnp.arange(2.0), imposed)[0]

    def trajectory(self, days: int, key: jax.Array) -> tuple[dict[str, jax.Array], jax.Array]:
        """Random travel takes its mean here, as draws have no gradient."""
        coupling = self.system.coupling and self.system.coupling.expected()
        kernel = self.with_system(dataclasses.replace(self.system, coupling=coupling))
        return Kernel.trajectory(kernel, days, key)

    def describe(self) -> dict[str, Any]:
        rtol, atol = self.settings.rtol, self.settings.atol
        return {"rtol": rtol} | ({"atol": atol} if atol else {})

    def daily_work(self) -> int:
        return 1  # never cut into chunks, so that results do not depend on where the cuts fall

    def _integrate(
        self, state: State, times: jax.Array, imposed: Imposed | None = None
    ) -> tuple[State, Days]:
        system, settings, days = self.system, self.settings, len(times) - 1
        # Follows the unit: a thousandth of a case matters, and so does a share of 1e-9.
        size = jax.lax.stop_gradient(state.counts.sum())
        atol = settings.atol or settings.rtol * 1e-6 * jnp.where(size > 0, size.clip(1e-30, 1e4), 1)
        method, split = self._method(atol), len(state.counts)

        def derivative(t: Any, y: Any, args: Pair) -> Any:
            (counts, totals), (earlier, middle) = unpacked(y, split), args
            used = earlier + totals
            if imposed is not None:  # their doses have left the stock already
                drawn = state.totals + imposed.flows * (times[-1] - times[0])
                used = jnp.where(imposed.places[:, None], drawn, used)
            change, flows = jump_gradients.derivative(system, middle, t, counts, used)
            if imposed is not None:
                change = jnp.where(imposed.places[:, None], system.change(imposed.flows), change)
                flows = jnp.where(imposed.places[:, None], imposed.flows, flows)
            return packed(method, change, flows)

        def pulses(t0: Any, t1: Any, counts: jax.Array) -> Pair:
            flows = dosing.pulsed(system, t0, t1, counts)
            flows = flows if imposed is None else jnp.where(imposed.places[:, None], 0, flows)
            return system.change(flows), flows

        if (edges := system.breaks()) is not None:
            # Jumps that differ only by rounding are one, so that nothing passes between them.
            edges = jnp.round(edges * 2**30) / 2**30
        has_pulses = any(campaign.at_once for campaign in system.plan.campaigns)
        thresholds = functools.partial(jump_gradients.across_thresholds, system)
        solver = Integrator(
            method,
            settings.rtol,
            atol,
            self._deep(),
            edges,
            pulses if has_pulses else None,
            thresholds if system.has_thresholds else None,
            days > 1,
        )
        each_day = diffrax.SubSaveAt(
            ts=times[1:],
            fn=lambda t, y, _: [*map(_apart, unpacked(y, split)[: 1 + self.saves_flows])],
        )
        saves = [diffrax.SubSaveAt(t1=True), *[each_day] * (days > 1)]
        solution = _diffeqsolve(
            diffrax.ODETerm(derivative),
            solver,
            t0=times[0],
            t1=times[-1],
            dt0=0.25 if days > 1 else 1.0,
            y0=packed(method, state.counts, jnp.zeros_like(state.totals)),
            args=(state.totals, times[0]),
            saveat=diffrax.SaveAt(subs=saves),
            stepsize_controller=self._controller(edges),
            max_steps=10_000 + settings.max_steps_per_day * days,
            adjoint=self._adjoint(8 * (state.counts.size + state.totals.size), days),
            throw=False,
        )
        last, summed = unpacked(solution.ys[0], split)
        if days > 1:
            counts, *saved = (jnp.concatenate(parts, 1) for parts in solution.ys[1])
            flows = saved[0] if saved else jnp.full((days, *state.totals.shape), jnp.nan)
        else:  # a solve that gives up saves where it stopped
            finished = solution.result == diffrax.RESULTS.successful
            counts, flows = jnp.where(finished, last, jnp.inf), summed

        def each_morning(look: Callable[[Any, jax.Array], jax.Array]) -> jax.Array:
            first = look(times[0], state.counts)[None]
            later = [jax.vmap(look)(times[1:], counts)[:-1]] if days > 1 else []
            return jnp.concatenate([first, *later])

        sound = each_morning(functools.partial(rates_are_valid, system))
        floor = -1e3 * (atol + settings.rtol * each_morning(lambda _, now: now.sum()))
        solved = ((counts >= floor[:, None, None, None]) & (counts < jnp.inf)).all((1, 2, 3))
        daily = jnp.where(
            sound, jnp.where(solved, Status.OK, Status.SOLVER_FAILED), Status.BAD_RATE
        )
        first = jnp.argmax(daily != Status.OK)
        status = jnp.where(jnp.arange(days) >= first, daily[first], Status.OK).astype(jnp.int32)
        status = jnp.where(state.status == Status.OK, status, state.status)
        counts = jnp.where(counts < 0, 0.0, counts)
        end = state._replace(counts=counts[-1], totals=state.totals + summed[0], status=status[-1])
        return end, Days(counts, flows, status)

    def _deep(self) -> tuple[bool, ...]:
        """The compartments that keep their relative accuracy however small they get.

        Those that doses empty would only cost steps, as the doses fade within hours.
        """
        model, campaigns = self.system.model, self.system.plan.campaigns
        limited = [n for n, campaign in enumerate(campaigns) if campaign.doses or campaign.stock]
        doses = [flow for flow in model.flows if isinstance(flow, Dose)]
        emptied = {visible(flow.ends[0]) for flow in doses if flow.campaign in limited}
        return tuple(
            self.settings.atol is None and (name in model.infected or visible(name) not in emptied)
            for name in model.compartments
        )

    def _method(self, atol: Any) -> diffrax.AbstractSolver:
        system, settings = self.system, self.settings
        loops: Any = "lax" if self.forward_mode else None  # Diffrax sets this only on a bare method
        if settings.stiff:
            newton = diffrax.VeryChord(settings.rtol, atol, _largest)
            return diffrax.Kvaerno5(root_finder=newton, scan_kind=loops)
        if not (has_crowding(system) if settings.damped is None else settings.damped):
            return diffrax.Tsit5(scan_kind=loops)
        return LinearlyImplicit(
            lambda t, counts: settling_rates(system, t, counts), self.forward_mode
        )

    def _controller(self, edges: jax.Array | None) -> diffrax.AbstractStepSizeController:
        controller = diffrax.PIDController(
            rtol=0,
            atol=1,  # as the `Integrator` gives errors as shares of what is allowed
            # The default norm is a mean, in which one small outbreak among many places is lost.
            norm=_largest,
            # A long step over a quiet stretch could miss a brief change in a rate.
            dtmax=1.0 if self.system.depends_on_time else None,
        )
        if edges is None:
            return controller
        return diffrax.ClipStepSizeController(controller, step_ts=edges)

    def _adjoint(self, state_bytes: int, days: int) -> diffrax.AbstractAdjoint:
        if self.forward_mode:
            return diffrax.ForwardMode()
        affordable = _CHECKPOINT_BYTES // (3 * state_bytes)
        return diffrax.RecursiveCheckpointAdjoint(max(8, min(8 * days, affordable, 2048)))


@dataclass(frozen=True, kw_only=True)
class Ode(Engine[OdeKernel]):
    """The engine that solves a model's differential equations, with an adaptive step.

    It follows the mean of an infinite population, and its cost grows with the fastest rate. A
    failed solve raises `ComputeError`.

    Args:
        rtol: The relative error allowed in one step, in every compartment of every place, from
            1e-14 to 0.01.
        atol: An error, in people, that is small enough to ignore. That is quicker over a long tail,
            and wrong after a deeper trough. With None, the tolerance stays relative however small a
            compartment gets, so a wave that grows back comes on the right day.
        stiff: Use the implicit method Kvaerno5 instead of Tsit5. It suits rates of thousands a day
            in few compartments, as its cost grows with the cube of their number.
        damped: Take each compartment's own decay implicitly, which is cheap in any number of
            places. With None, this is done if some births depend on the compartment that they fill,
            as those of crowded larvae do.
        max_steps_per_day: The solve fails if it needs more steps a day than this, on average.

    Example:
        >>> from epimodels import Ode, Setup, catalogue, run
        >>> setup = Setup(catalogue.sir, {"beta": 0.4, "gamma": 0.2}, {"S": 990, "I": 10}, days=60)
        >>> round(run(setup, Ode(rtol=1e-6)).I.max().item())
        158
    """

    rtol: float = 1e-8
    atol: float | None = None
    stiff: bool = False
    damped: bool | None = None
    max_steps_per_day: int = 2000

    name: ClassVar[str] = "ode"
    is_random: ClassVar[bool] = False

    @property
    def expects_high_rates(self) -> bool:
        return self.stiff or bool(self.damped)

    def _build(self, setup: Setup) -> OdeKernel:
        check_flags(stiff=self.stiff, damped=self.damped)
        if not 1e-14 <= (rtol := as_float(self.rtol)) <= 0.01:
            raise InputError(f"rtol must be from 1e-14 to 0.01, not {self.rtol!r}.")
        atol = None if self.atol is None else as_float(self.atol)
        if not (atol is None or 1e-300 <= atol < 1e300):
            raise InputError(f"atol must be a number of people above 0, not {self.atol!r}.")
        if not as_float(steps := self.max_steps_per_day) >= 0:
            raise InputError(f"max_steps_per_day must be a number of 0 or more, not {steps!r}.")
        return OdeKernel(setup.system, dataclasses.replace(self, rtol=rtol, atol=atol))
