"""Versions of a bank on common scenarios: a base and its stress, or two dates."""

from collections.abc import Sequence

import numpy as np

from tailcap.core.montecarlo.part import Part
from tailcap.core.montecarlo.sums import Member, Sum
from tailcap.numerics.arrays import Floats


def side_by_side(versions: Sequence[Sum], alone: Sequence[str] = ()) -> Sum:
    """One part whose outputs are each version's total and then, for each name in `alone`, each version's member.

    All versions see the same factors. A member that is the same object in several is simulated once, so that it cancels
    exactly, and members of one kind share their obligors' random numbers. Sampling aims at the totals.
    """
    dimension, members = max(version.dimension for version in versions), []
    for name in dict.fromkeys(member.name for version in versions for member in version.members):
        families: list[tuple[Floats, list[Part], list[tuple[int, int, float]]]] = []
        for place, version in enumerate(versions):
            for member in (member for member in version.members if member.name == name):
                rows = np.pad(member.rows, ((0, 0), (0, dimension - member.rows.shape[1])))
                family = next((each for each in families if _belongs(member.part, rows, *each[:2])), None)
                if family is None:
                    families.append(family := (rows, [], []))
                _, parts, uses = family
                parts += [] if member.part in parts else [member.part]
                uses.append((place, parts.index(member.part), member.scale))
        # A forced event changes what its part makes of a stream, so no other part may draw on that one.
        apart = any(part.has_rare_events for _, parts, _ in families for part in parts)
        for number, (rows, parts, uses) in enumerate(families):
            mix = np.zeros((1 + len(alone), len(versions), len(parts)))
            for place, layer, scale in uses:
                mix[:, place, layer] = [scale, *(scale * (name == other) for other in alone)]
            part = parts[0] if len(parts) == 1 else type(parts[0]).layered(parts)
            key = f"{name} {number}" if number and apart else name
            members.append(Member(key, part, rows, mix.reshape(-1, len(parts))))
    certain = np.r_[[version.certain[0, 0] for version in versions], np.zeros(len(alone) * len(versions))]
    return Sum(members, dimension, certain, aimed=len(versions))


def _belongs(part: Part, rows: Floats, family_rows: Floats, family: Sequence[Part]) -> bool:
    same_factors = rows.shape == family_rows.shape and np.allclose(rows, family_rows, rtol=0, atol=1e-12)
    return same_factors and (part in family or family[0].shares_random_numbers(part))
