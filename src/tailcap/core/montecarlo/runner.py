"""The block runner: seeding, threads, progress and the stopping rule.

Each block has a random stream of its own, results are combined in block order, and the decision to stop is taken
between rounds whose sizes depend on the results alone. So the number of threads or workers changes no bit.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, PlainSerializer, WithJsonSchema

from tailcap.core.distribution import LossDistribution
from tailcap.core.montecarlo.part import Part, Scenarios
from tailcap.core.montecarlo.proposal import Draw, Proposal
from tailcap.core.montecarlo.sample import Body, Sample, Summary, summarise
from tailcap.core.montecarlo.tuning import broad_proposal, fitted_proposal, tail_need
from tailcap.core.montecarlo.workers import Threads, Workers, cores
from tailcap.core.notes import Note, warning
from tailcap.core.result import Progress
from tailcap.core.settings import Number, Settings, Whole
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.streams import stream

_Value = TypeVar("_Value")

_BATCH = 128
_FEWEST_BATCHES = 32
_COSTLY = 512  # a part with blocks of no more scenarios starts with batches of half the size, as these are often enough
_FEWEST_BLOCKS = 16  # the errors of contributions come from the spread between them
_FEWEST_EXCEEDANCES = 200  # with fewer, the standard error is itself unreliable
_ENOUGH_WITHOUT_EXCEEDANCES = 2**18
_REMEMBERED_BATCHES = 8192  # their totals are kept whole, which saves a replay one pass
_REMEMBERED_FACTORS = 2**15  # batches times factors: 34 MB
_PILOT_BY_DIRECTION = 48
_LONG_RUN, _LONG_RUN_BLOCKS = 2**17, 128  # it pays to aim so many scenarios, or blocks, with a second, larger pilot
_SECOND_PILOT = 2**13
_MOST_STEP = 8  # a round makes a run at most so many times as long
_WORTH_RESTARTING = 4  # times the scenarios so far
_MOST_GROWTH = 3  # a run on a borrowed aim that needs more than this many times its start is better off with its own
_NOTICEABLE_JUMP = 0.02  # as a part of capital
_PILOT, _MAIN, _APART, _PILOT_AGAIN, _MAIN_AGAIN = range(5)  # branches of the seed

_Count = Annotated[Whole, Field(ge=100, le=2_000_000_000)]


def _scheduler(value: Any) -> Any:
    if not (isinstance(value, str | None) or hasattr(value, "scatter")):
        raise ValueError('should be "local", the address of a Dask scheduler, or a Dask client')
    return value


_Scheduler = Annotated[
    Any,
    AfterValidator(_scheduler),
    PlainSerializer(lambda value: value if isinstance(value, str | None) else str(value.scheduler.address)),
    WithJsonSchema({"type": "string"}),
]


class SimulationSettings(Settings):
    """How every simulation is run."""

    precision: Annotated[Number, Field(gt=0, lt=1)] = 0.0025
    """Stop at this relative standard error of ES at the highest level."""
    scenarios: _Count | None = None
    """Run exactly this many scenarios instead."""
    max_scenarios: _Count = 50_000_000
    """Stop here, with a note, if the precision has not been reached."""
    importance_sampling: bool = True
    """Aim the scenarios at the tail. Without it, the same precision takes far longer."""
    seed: Annotated[Whole, Field(ge=0)] = 0
    """The same inputs and seed give the same figures."""
    threads: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    """Default: all cores. The results do not depend on it."""
    contributions: bool = True
    """Share the totals out over the positions."""
    scheduler: _Scheduler = None
    """Run on Dask: an address, or "local" for a cluster on this machine with `threads` workers."""

    def apart(self, branch: int, precision: float = 1.0) -> Self:
        """For a run that is independent of those with other branches, and remembers its losses for a replay."""
        seed = int(stream(self.seed, _APART, branch).integers(2**63))
        return self.model_copy(update={"seed": seed, "precision": precision * self.precision, "contributions": True})


class Block(NamedTuple):
    """Scenarios that share a random stream."""

    stream: tuple[int, int]
    first_batch: int
    batches: Ints


@dataclass(frozen=True, eq=False)
class Run:
    """A finished simulation, which can be replayed."""

    part: Part
    proposal: Proposal
    settings: SimulationSettings
    progress: Progress | None
    workers: Workers
    broad: Proposal | None = None
    """What `proposal` was fitted from, for as long as it may be fitted again."""
    branch: int = _MAIN
    blocks: tuple[Block, ...] = ()
    samples: tuple[Sample, ...] = ()
    """One for each output."""
    notes: tuple[Note, ...] = ()
    remembered: dict[tuple[int, int], tuple[Floats, Floats]] = field(default_factory=dict)
    started: dict[tuple[int, int], tuple[Scenarios, Any]] = field(default_factory=dict)
    """What `recall` and `restart` give for the first blocks, so that a replay need not draw them again."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets only what it needs to draw blocks."""
        settings = self.settings.model_copy(update={"scheduler": None, "contributions": False})
        return Run, (self.part, self.proposal, settings, None, Threads(1))

    @property
    def scenarios(self) -> int:
        return self.samples[0].size

    @property
    def aimed(self) -> tuple[Sample, ...]:
        return self.samples[: self.part.aimed]

    def further_blocks(self, target: int, most: int) -> list[Block]:
        """Those that bring it to `target` scenarios, if it is to have no more than `most`."""
        done = sum(int(block.batches.sum()) for block in self.blocks)
        batch = _batch_size(most) if self.blocks else _batch_size(target)
        size = min(self.part.block_size, target // _FEWEST_BLOCKS if self.part.allocates else target)
        return _blocks(self.branch, self.blocks, target - done, batch, size)

    def draw(self, block: Block) -> Draw:
        return self.proposal.draw(self.part, block.batches, self.generator(block))

    def generator(self, block: Block) -> np.random.Generator:
        return stream(self.settings.seed, *block.stream)

    def restart(self, block: Block) -> tuple[Scenarios, np.random.Generator]:
        """A block's scenarios and generator, as the part received them."""
        generator = self.generator(block)
        if block.stream in self.started:
            scenarios, generator.bit_generator.state = self.started[block.stream]
            return scenarios, generator
        return self.proposal.scenarios(self.part, block.batches, generator), generator

    def recall(self, block: Block) -> tuple[Floats, Floats]:
        """A block's losses, row by row, and its weights."""
        if block.stream in self.remembered:
            return self.remembered[block.stream]
        draw = self.draw(block)
        return draw.losses, draw.weights

    def map(self, work: Callable[[Block], _Value], blocks: Sequence[Block], task: str) -> Iterator[_Value]:
        """Apply `work` to the blocks on all workers, and yield the results in order. `work` must pickle."""
        for done, value in enumerate(self.workers.map(work, blocks), 1):
            if self.progress:
                self.progress(task, done / len(blocks))
            yield value


def simulate(
    part: Part,
    levels: Sequence[float],
    settings: SimulationSettings,
    progress: Progress | None = None,
    lacking: Callable[[Run], float] | None = None,
) -> Run:
    """Simulate until the ES of each aimed output at the last of the ascending `levels` is as precise as asked.

    `lacking` is another rule: by what factor a run must grow. It stops at 1 or less.
    """
    need = partial(tail_need, levels, part.aimed)
    run, pilot = aimed_run(part, levels[-1], need, settings, progress)

    # Only the tail is kept. Should the pilot have put its start too high, the same scenarios run again.
    body_level = min(1 - 3 * (1 - levels[0]), 0.97)
    distributions = (LossDistribution.of_sample(row, pilot.weights / len(row)) for row in pilot.losses[: part.outputs])
    bodies = [Body(float(seen.losses[0]), seen.var(body_level)) for seen in distributions]
    while True:
        if (finished := _run_rounds(run, bodies, lacking or partial(lacking_for_es, levels[-1]))) is None:
            run = _aimed_again(run, need)
            continue
        if all(sample.resolves(levels[0]) for sample in finished.samples):
            return replace(finished, notes=tuple(dict.fromkeys(_warnings(finished, levels))))
        bodies = [
            each.body if each.resolves(levels[0]) else Body(each.body.floor, -math.inf) for each in finished.samples
        ]


def aimed_run(
    part: Part, level: float, need: Callable[[Draw], Floats], settings: SimulationSettings, progress: Progress | None
) -> tuple[Run, Draw]:
    """A run without blocks so far, and its pilot. For the pilot's `need`, see `fitted_proposal`."""
    aimed = settings.importance_sampling
    proposal = broad_proposal(part, level) if aimed else Proposal.plain()
    run = Run(part, proposal, settings, progress, _workers(part, settings))
    pilot = _pilot(run, _PILOT, _pilot_size(run))
    return replace(run, proposal=fitted_proposal(proposal, pilot, need(pilot)), broad=proposal) if aimed else run, pilot


def _aimed_again(run: Run, need: Callable[[Draw], Floats]) -> Run:
    """A small pilot fits its own noise and starves the causes that it missed. This one is half broad, half fitted."""
    broad = run.broad or run.proposal
    shares, event_share = broad.shares + run.proposal.shares, broad.event_share + run.proposal.event_share
    between = replace(run, proposal=Proposal(broad.directions, shares / 2, event_share / 2))
    pilot = _pilot(between, _PILOT_AGAIN, max(_SECOND_PILOT, _pilot_size(run)))
    return replace(run, proposal=fitted_proposal(broad, pilot, need(pilot)), broad=None, branch=_MAIN_AGAIN)


def simulate_like(
    model: Run, part: Part, levels: Sequence[float], settings: SimulationSettings, size: int
) -> Run | None:
    """A short run with the aim of one of a similar loss, which saves the tuning. None where that is not enough.

    It starts with `size` scenarios.
    """
    if part.dimension != model.part.dimension or part.has_rare_events != model.part.has_rare_events:
        return None
    run = Run(part, model.proposal, settings, model.progress, _workers(part, settings))
    body, batch, summaries = Body(0.0, -math.inf), min(_BATCH, size // _FEWEST_BATCHES), list[Summary]()
    needed = float(size)
    while needed:
        if needed > _MOST_GROWTH * size:
            return None
        more = batch * math.ceil((needed - sum(each.size for each in run.samples)) / batch)
        blocks = _blocks(_MAIN, run.blocks, more, batch, part.block_size)
        summaries += (each[0] for each in run.map(partial(_summarise, run, [body]), blocks, "Simulating"))
        sample = Sample(summaries, np.concatenate([block.batches for block in (*run.blocks, *blocks)]), body)
        run = replace(run, blocks=(*run.blocks, *blocks), samples=(sample,))
        needed = min(_scenarios_needed(run, lacking_for_es(levels[-1], run)), _MOST_STEP * sample.size)
    return replace(run, notes=tuple(_warnings(run, levels)))


def _workers(part: Part, settings: SimulationSettings) -> Workers:
    if settings.scheduler is None:
        return Threads(settings.threads or cores())
    from tailcap.core.montecarlo.cluster import Cluster

    return Cluster(part, settings.scheduler, settings.threads or cores())


def _pilot_size(run: Run) -> int:
    """A direction needs scenarios of its own as far as it leads away from the worst one."""
    directions = run.proposal.directions
    apart = 1 + np.sum(1 - (directions @ directions[:1].T).clip(0) ** 2)
    return max(min(max(run.part.block_size, 1024), 8192), _PILOT_BY_DIRECTION * round(apart))


def _pilot(run: Run, branch: int, size: int) -> Draw:
    """Scenarios that only serve to tune the main run."""
    draws = list(run.map(run.draw, _blocks(branch, (), size, size // 8, min(run.part.block_size, size // 2)), "Aiming"))
    scenarios = Scenarios(*(np.hstack(part) for part in zip(*(draw.scenarios for draw in draws), strict=True)))
    ratios = [np.broadcast_to(draw.event_ratio, draw.weights.shape) for draw in draws]
    return Draw(
        scenarios, np.hstack([d.losses for d in draws]), np.hstack([d.weights for d in draws]), np.hstack(ratios)
    )


def _batch_size(most: int) -> int:
    return min(_BATCH, most // _FEWEST_BATCHES)


def _run_rounds(run: Run, bodies: Sequence[Body], lacking: Callable[[Run], float]) -> Run | None:
    """None where it shows early that the run will be long, and that it should start again with a better aim."""
    settings = run.settings
    most = settings.scenarios or settings.max_scenarios
    batch = _batch_size(most)
    first = min(batch, _BATCH // 2) if run.part.block_size <= _COSTLY else batch
    target = settings.scenarios or max(_FEWEST_BATCHES * first, 2 * run.part.block_size)
    summaries: list[list[Summary]] = []
    done, needed, long_run = 0, float(target), min(_LONG_RUN, _LONG_RUN_BLOCKS * run.part.block_size)
    while done < min(target, most):
        if run.broad and min(needed, most) >= max(long_run, _WORTH_RESTARTING * done):
            return None
        blocks = run.further_blocks(min(target, most), most)
        summaries += run.map(partial(_summarise, run, bodies), blocks, "Simulating")
        batches = np.concatenate([block.batches for block in (*run.blocks, *blocks)])
        samples = [Sample(parts, batches, body) for *parts, body in zip(*summaries, bodies, strict=True)]
        run = replace(run, blocks=(*run.blocks, *blocks), samples=tuple(samples))
        done = run.scenarios
        if not settings.scenarios:
            needed = _scenarios_needed(run, lacking(run))
            target = batch * math.ceil(min(needed, _MOST_STEP * done) / batch)
    return run


def _summarise(run: Run, bodies: Sequence[Body], block: Block) -> list[Summary]:
    scenarios, generator = run.restart(block)
    if run.settings.contributions and block.first_batch * run.part.dimension < _REMEMBERED_FACTORS:
        run.started[block.stream] = scenarios, generator.bit_generator.state
    draw = run.proposal.weigh(scenarios, run.part.outcome(scenarios, generator))
    if run.settings.contributions and block.first_batch < _REMEMBERED_BATCHES:
        run.remembered[block.stream] = draw.losses, draw.weights
    outputs = zip(draw.losses, bodies, strict=False)
    return [summarise(losses, draw.weights, block.batches, block.first_batch, body) for losses, body in outputs]


def _relative_error(run: Run, sample: Sample, level: float) -> float:
    """Where an expected profit offsets most of ES, no run would be long enough, so half their distance stands in."""
    estimate = sample.estimate(level)
    size = max(abs(estimate.es - run.part.baseline), (estimate.es - sample.mean) / 2)
    return estimate.es_se / size if size else 0.0


def lacking_for_es(level: float, run: Run) -> float:
    """The usual stopping rule: by what factor the run must grow."""
    factor = max(_relative_error(run, each, level) for each in run.aimed) ** 2 / run.settings.precision**2
    if run.scenarios < _ENOUGH_WITHOUT_EXCEEDANCES:
        fewest = min(each.effective_exceedances(level) for each in run.aimed)
        return max(factor, _FEWEST_EXCEEDANCES / max(fewest, 1))
    return factor


def _scenarios_needed(run: Run, lacking: float) -> float:
    """The total that would do, or 0 when there are enough."""
    return run.scenarios * (1.08 * lacking if lacking > 1 else 0)


def _warnings(run: Run, levels: Sequence[float]) -> Iterator[Note]:
    settings, sample, highest = run.settings, run.samples[0], levels[-1]
    error = max(_relative_error(run, each, highest) for each in run.aimed)
    if not settings.scenarios and error > settings.precision:
        yield warning(
            "precision-not-reached",
            f"The simulation stopped at simulation.max_scenarios = {sample.size:,} with a standard error of "
            f"{error:.2%} on ES, short of the {settings.precision:.2%} asked for.",
        )
    var = sample.distribution.var(highest)
    bounded = var + 1e-9 * abs(var) >= run.part.largest_loss
    if not bounded and sample.effective_exceedances(highest) < 30:
        yield warning(
            "few-scenarios",
            "Few scenarios went beyond VaR at the highest level, so the standard errors there are unreliable. "
            "Raise simulation.scenarios.",
        )
        return
    for level in levels:
        jump = sample.jump(level)
        if jump and jump[1] - jump[0] > _NOTICEABLE_JUMP * abs(jump[1] - sample.mean):
            yield warning(
                "level-on-jump",
                f"The level {100 * level:.10g}% sits on a jump of the loss distribution, so VaR may be anything from "
                f"{_amount(jump[0])} to {_amount(jump[1])}. Its standard error covers both sides. ES has no such jump.",
            )


def _amount(loss: float) -> str:
    return f"{loss:,.0f}" if abs(loss) >= 1000 else f"{loss:.4g}"


def _blocks(branch: int, earlier: Sequence[Block], scenarios: int, batch: int, block_size: int) -> list[Block]:
    """Cut `scenarios` into batches, and share these out evenly over an even number of blocks."""
    full, rest = divmod(scenarios, batch)
    batches = np.array([batch] * full + ([rest] if rest else []))
    first = earlier[-1].first_batch + len(earlier[-1].batches) if earlier else 0
    blocks: list[Block] = []
    for part in np.array_split(batches, min(2 * math.ceil(scenarios / block_size / 2), len(batches))):
        blocks.append(Block((branch, len(earlier) + len(blocks)), first, part))
        first += len(part)
    return blocks
