"""Random-Cache, from Acs et al., "Cache privacy in named-data networking"."""

from edgeemu import extend as ee


class Keys(ee.CachingSettings, frozen=True):
    k: ee.PositiveCount = 8
    hide_hits: bool = True


class Reluctant(ee.Cache):
    def begin(self, phase, epoch):
        if phase == "setup":
            self.draws = self.random("hidden hits")
            self.to_hide = {}

    def admits(self, file):
        self.to_hide[file] = int(self.draws.integers(self.settings.k))
        return True

    def hides(self, file):
        self.to_hide[file] -= 1
        return self.to_hide[file] >= 0


class RandomCache(ee.CachingStage[Keys]):
    """Each admitted file draws a number below k, and that many of its hits look like misses."""

    name = "random-cache"
    cache = Reluctant
