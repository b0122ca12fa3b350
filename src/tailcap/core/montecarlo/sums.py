"""Parts made from parts: their sum, versions of a sum side by side, and a part given some of its factors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tailcap.core.errors import InputError
from tailcap.core.montecarlo.part import Outcome, Part, Replay, Scenarios, Split
from tailcap.core.montecarlo.tail import Tail
from tailcap.numerics.arrays import Floats
from tailcap.numerics.linear import product
from tailcap.numerics.streams import keyed


class Member(NamedTuple):
    """A part's place in a sum."""

    name: str
    """It keys the part's random stream, so that no member's random numbers depend on the others."""
    part: Part
    embedding: Floats | None = None
    """Orthonormal rows that make the part's factors from the first of the sum's. Default: the first are its own."""
    mix: Floats | None = None
    """How much each of its outputs adds to each of the sum's. Default: each to its like, or its only one to all."""

    @property
    def rows(self) -> Floats:
        return np.eye(self.part.dimension) if self.embedding is None else self.embedding

    @property
    def scale(self) -> float:
        """How many times it counts in the first output."""
        return 1.0 if self.mix is None else float(self.mix[0].sum())

    def own(self, factors: Floats) -> Floats:
        return factors[: self.part.dimension] if self.embedding is None else product(self.embedding, factors)


class Sum(Part):
    """Parts on common factors, and independent given these. Its positions are theirs, one member after another.

    `certain` is a further loss without risk: one number, or one for each output.
    """

    def __init__(
        self, members: Sequence[Member], dimension: int = 1, certain: Floats | float = 0.0, aimed: int | None = None
    ) -> None:
        self.members, self.certain = tuple(members), np.reshape(certain, (-1, 1))
        parts = [member.part for member in members]
        self.dimension = max([dimension, *(member.rows.shape[1] for member in members)])
        sizes = (member.part.outputs if member.mix is None else len(member.mix) for member in members)
        self.outputs = max([len(self.certain), *sizes])
        self._aimed = aimed or self.outputs
        self.block_size = min((part.block_size for part in parts), default=self.block_size)
        first = float(self.certain[0, 0])
        counted = [(member.scale, member.part) for member in members]
        self.expected_loss, self.offset, self.smallest_loss, self.largest_loss = (
            first + sum(weight * getattr(part, name) for weight, part in counted if weight)
            for name in ("expected_loss", "offset", "smallest_loss", "largest_loss")
        )
        self.expected_loss_se = math.hypot(*(weight * part.expected_loss_se for weight, part in counted))
        self.baseline = sum(weight * part.baseline for weight, part in counted)
        self.expected_losses = np.concatenate([np.empty(0), *(part.expected_losses for part in parts)])
        self._eventful = [index for index, part in enumerate(parts) if part.has_rare_events]
        self.has_rare_events = bool(self._eventful)

    def __getitem__(self, name: str) -> Member:
        return next(member for member in self.members if member.name == name)

    @property
    def aimed(self) -> int:
        return self._aimed

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        losses = np.zeros((self.outputs + len(self.members), len(scenarios.forced)))
        losses[: self.outputs] = self.certain
        ratio: Floats | float = 0.0
        for index, (name, part, _, mix) in enumerate(self.members):
            own, own_ratio = part.outcome(self._narrowed(index, scenarios), keyed(generator, name))
            losses[: self.outputs] += own[: part.outputs] if mix is None else product(mix, own)
            losses[self.outputs + index] = own[0]
            if part.has_rare_events:
                ratio = ratio + own_ratio / len(self._eventful)
        return Outcome(losses, ratio)

    def _narrowed(self, index: int, scenarios: Scenarios) -> Scenarios:
        """The members with rare events take turns in the numbering of the sum's."""
        forced = np.full_like(scenarios.forced, -1)
        if index in self._eventful:
            event, turn = np.divmod(scenarios.forced, len(self._eventful))
            forced = np.where(turn == self._eventful.index(index), event, -1)
        return Scenarios(self.members[index].own(scenarios.factors), forced)

    def std(self) -> float | None:
        std = self.members[0].part.std() if len(self.members) == 1 else None
        return std and std * self.members[0].scale

    def _aimed_members(self) -> Iterator[tuple[Member, float]]:
        for member in self.members:
            yield member, 1.0 if member.mix is None else float(member.mix[: self.aimed].sum()) / self.aimed

    def mean(self, factors: Floats) -> Floats:
        means = (weight * member.part.mean(member.own(factors)) for member, weight in self._aimed_members())
        return sum(means, np.full(factors.shape[1], self.certain.mean()))

    def guide(self, factors: Floats) -> Floats:
        guides = (weight * member.part.guide(member.own(factors)) for member, weight in self._aimed_members())
        return sum(guides, np.zeros(factors.shape[1]))

    def guide_slope(self, factors: Floats) -> Floats:
        slope = np.zeros(factors.shape)
        for member, weight in self._aimed_members():
            own = weight * member.part.guide_slope(member.own(factors))
            own = own if member.embedding is None else product(member.embedding.T, own)
            slope[: len(own)] += own
        return slope

    def candidate_directions(self) -> Floats:
        found = [self._padded(member.part.candidate_directions() @ member.rows) for member in self.members]
        return np.vstack(found) if found else super().candidate_directions()

    def _padded(self, rows: Floats) -> Floats:
        return np.pad(rows, ((0, 0), (0, self.dimension - rows.shape[1])))

    def force_events(self, uniforms: Floats, generator: np.random.Generator) -> Scenarios:
        """The member draws its own factors, and the others follow given these."""
        count = len(self._eventful)
        turns = np.minimum((uniforms * count).astype(np.int64), count - 1)
        factors, forced = generator.standard_normal((self.dimension, len(uniforms))), np.empty(len(uniforms), np.int64)
        for turn in np.unique(turns):
            member, chosen = self.members[self._eventful[turn]], turns == turn
            own, event = member.part.force_events(uniforms[chosen] * count - turn, generator)
            if member.embedding is None:
                factors[: len(own), chosen] = own
            else:
                factors[:, chosen] += product(self._padded(member.embedding).T, own - member.own(factors[:, chosen]))
            forced[chosen] = event * count + turn
        return Scenarios(factors, forced)

    @property
    def allocates(self) -> bool:
        return len(self.members) > 1 or super().allocates

    @property
    def tally_size(self) -> int:
        return sum(member.part.tally_size for member in self.members)

    def replay_of(self, index: int, replay: Replay) -> Replay:
        """The block as one member saw it."""
        return replay._replace(
            scenarios=self._narrowed(index, replay.scenarios),
            generator=keyed(replay.generator, self.members[index].name),
            event_share=replay.event_share / len(self._eventful) if index in self._eventful else 0.0,
        )

    def tally(self, replay: Replay) -> Floats:
        tallies = [member.part.tally(self.replay_of(index, replay)) for index, member in enumerate(self.members)]
        return tallies[0] if len(tallies) == 1 else np.concatenate([np.empty(0), *tallies])

    def _members_shares(self, tally: Floats, mass: Floats, tail: Tail) -> Iterator[Floats]:
        first = 0
        for _, part, _, _ in self.members:
            yield part.shares(tally[first : first + part.tally_size], mass, tail)
            first += part.tally_size

    def shares(self, tally: Floats, mass: Floats, tail: Tail) -> Floats:
        out, row = np.zeros((3, len(self.expected_losses))), 0
        for own in self._members_shares(tally, mass, tail):
            out[: len(own), row : row + own.shape[1]] = own
            row += own.shape[1]
        return out

    def room_to_adjust(self, shares: Floats) -> Floats:
        ends = np.cumsum([len(member.part.expected_losses) for member in self.members])
        pieces = zip(self.members, np.split(shares, ends[:-1]), strict=False)
        return np.concatenate([np.empty(0), *(member.part.room_to_adjust(own) for member, own in pieces)])

    def split(self, factors: Floats, generator: np.random.Generator) -> Split:
        if len(self.members) != 1:
            return super().split(factors, generator)
        [member] = self.members
        *branches, probability = member.part.split(member.own(factors), generator)
        spared, hit = (self.certain + (each if member.mix is None else member.mix @ each) for each in branches)
        return Split(spared, hit, probability)

    def replacing(self, name: str, parts: Mapping[str, Part], shared: int | None = None) -> "Sum":
        """With other parts in the place of one member. They keep the first `shared` of its factors, by default all.

        Any further factors of theirs are new, and independent.
        """
        old, dimension, members = self[name], self.dimension, []
        for key, part in parts.items():
            rows = self._padded(old.rows)[:shared][: part.dimension]
            embedding = np.eye(part.dimension, dimension + part.dimension - len(rows), dimension - len(rows))
            embedding[: len(rows)] = 0
            embedding[: len(rows), : self.dimension] = rows
            dimension = embedding.shape[1]
            members.append(Member(key, part, embedding, old.mix))
        kept = (members if member is old else [member] for member in self.members)
        return Sum([member for some in kept for member in some], dimension, self.certain)

    def scaling(self, name: str, scale: float) -> "Sum":
        """With one member's loss so many times as large."""
        members = [each._replace(mix=np.array([[scale]])) if each.name == name else each for each in self.members]
        return Sum(members, self.dimension, self.certain)

    def holding(self, directions: Floats, values: Floats) -> "Sum":
        """Given that `directions @ factors = values`. A member that does not depend on these stays as it is."""
        directions = self._padded(directions)
        inverse = np.linalg.pinv(directions, 1e-7)
        if not np.allclose(directions @ inverse @ values, values, atol=1e-6):
            raise InputError("These factor quantiles contradict each other: their correlations tie them together.")
        mean, root = inverse @ values, np.eye(self.dimension) - inverse @ directions
        members = []
        for member in self.members:
            rows = self._padded(member.rows)
            shift, spread = rows @ mean, rows @ root
            if np.abs(shift).max() > 1e-9 or not np.allclose(spread, rows, rtol=0, atol=1e-9):
                left, singular, right = np.linalg.svd(spread, full_matrices=False)
                own = ((left * singular) @ left.T).round(12)
                part = member.part.given(shift, own) or Given(member.part, shift, own)
                member = member._replace(part=part, embedding=left @ right)
            members.append(member)
        return Sum(members, self.dimension, self.certain)


class Given(Part):
    """Any part, with the factors `mean + root @ Z`. It forces no events, since their probabilities have changed."""

    def __init__(self, part: Part, mean: Floats, root: Floats) -> None:
        self._part, self._mean, self._root = part, mean[:, None], root
        self.dimension, self.block_size, self.baseline = part.dimension, part.block_size, part.baseline
        self.smallest_loss, self.largest_loss = part.smallest_loss, part.largest_loss
        self.expected_loss, self.expected_loss_se = part.expected_given(mean, root), part.expected_loss_se

    def _held(self, factors: Floats) -> Floats:
        return self._mean + product(self._root, factors)

    def outcome(self, scenarios: Scenarios, generator: np.random.Generator) -> Outcome:
        return Outcome(self._part.outcome(scenarios._replace(factors=self._held(scenarios.factors)), generator).losses)

    def mean(self, factors: Floats) -> Floats:
        return self._part.mean(self._held(factors))

    def guide(self, factors: Floats) -> Floats:
        return self._part.guide(self._held(factors))

    def guide_slope(self, factors: Floats) -> Floats:
        return product(self._root.T, self._part.guide_slope(self._held(factors)))

    def candidate_directions(self) -> Floats:
        left = self._part.candidate_directions() @ self._root
        left = left[np.linalg.norm(left, axis=1) > 1e-6]
        return left if len(left) else super().candidate_directions()
