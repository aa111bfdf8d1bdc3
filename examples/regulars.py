from collections import Counter

from edgeemu import extend as ee


class Want(ee.Message, frozen=True):
    ticket: int
    files: list[int]


class Regulars(ee.Attack):
    """Guesses the file that comes up most for this user, compared with all users."""

    name, stage, scorer, needs = "regulars", "decoys", ee.GuessScorer, "payloads"
    access = model = ee.Access(taps=["backhaul"], sees="payloads")

    def __init__(self, brief):
        super().__init__(brief)
        self.by_user, self.by_all = Counter(), Counter()

    def observe(self, view):
        rows = view.of(Want)
        return ee.guess(view, rows, file=[self.pick(want) for want in view.decode(Want, rows)])

    def pick(self, want):
        user = ee.owner(want.ticket)
        best = max(want.files, key=lambda file: self.by_user[user, file] / (1 + self.by_all[file]))
        self.by_user.update((user, file) for file in want.files)
        self.by_all.update(want.files)
        return best
