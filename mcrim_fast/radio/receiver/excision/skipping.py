"""Which blocks need no search for lasting interference. Such a search costs about as much as decoding a frame."""

import collections

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.frontend.impulses import Levels, Profile

NO_PROFILE = -1.0, -1.0  # unlike that of any block


class Skipping:
    """A block is skipped if it looks like the last *clean* one, which was searched and had no interference.

    So is one in which a loud signal goes on, or ends, that the last search left alone. That is mostly a frame of ours.
    """

    def __init__(self) -> None:
        self.clean_profile = NO_PROFILE
        self._clean_level = 0.0  # of a loud signal that still goes on
        self._skipped_blocks = 0
        # The lowest level in each of the latest blocks that were searched.
        self._floors: collections.deque[float] = collections.deque(maxlen=thresholds.CALM_SEARCHES)
        self._calm_searches = thresholds.CALM_SEARCHES  # since the last interference

    def skips(self, has_clean_profile: bool, levels: Levels) -> bool:
        goes_on = False
        if self._clean_level:
            _, _, highest, last = levels
            goes_on = highest < (1 + thresholds.MAX_ENERGY_CHANGE) * self._clean_level
            if last < (1 - thresholds.MAX_ENERGY_CHANGE) * self._clean_level:
                self._clean_level = 0.0
        self._skipped_blocks += 1
        return (has_clean_profile or goes_on) and self._skipped_blocks <= thresholds.MAX_SKIPPED_BLOCKS

    def note_search(self, was_clean: bool, profile: Profile, levels: Levels) -> None:
        self._skipped_blocks = 0
        self._calm_searches = self._calm_searches + 1 if was_clean else 0
        # Soon after interference, a search may only have missed it, as under a frame of ours.
        is_calm = self._calm_searches >= thresholds.CALM_SEARCHES
        self.clean_profile = profile if is_calm else NO_PROFILE
        lowest, quartile, _, last = levels
        self._floors.append(lowest)
        # Under gain control all levels are alike, and say nothing.
        is_loud = min(quartile, last) > thresholds.MIN_LOUD_RATIO * min(self._floors)
        self._clean_level = quartile if is_loud and is_calm else 0.0
