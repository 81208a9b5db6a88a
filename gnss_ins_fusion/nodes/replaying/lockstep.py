"""Know how far fusion_node lags behind a replay, from the counts in its status."""

from collections import Counter, deque
from collections.abc import Mapping

_MOST_SECONDS = 0.6  # ahead of the oldest message that is not yet counted; fusion_node reports every 0.2 s
_MOST_MESSAGES = 900  # less than a queue holds
_REPORTS_UNTIL_LOST = 10  # in a row without progress; an idle fusion_node sends two a second


class Lockstep:
    def __init__(self) -> None:
        self.connected = False
        self.lost = 0
        self._due: Counter[str] = Counter()  # the count that each topic will have when all has arrived
        self._pending: deque[tuple[float, str, int]] = deque()  # position, topic, the count that confirms it
        self._received: Mapping[str, int] = {}
        self._idle_reports = 0

    @property
    def is_ahead(self) -> bool:
        pending = self._pending
        return bool(pending) and (
            pending[-1][0] - pending[0][0] > _MOST_SECONDS or len(pending) > _MOST_MESSAGES
        )

    @property
    def is_done(self) -> bool:
        return not self._pending

    def sent(self, topic: str, position: float) -> None:
        """`position` is the replay's progress in seconds."""
        self._due[topic] += 1
        self._pending.append((position, topic, self._due[topic]))

    def confirm(self, received: Mapping[str, int]) -> None:
        self._idle_reports = self._idle_reports + 1 if received == self._received and self._pending else 0
        self._received, self.connected = received, True
        while self._pending and self._pending[0][2] <= received.get(self._pending[0][1], 0):
            self._pending.popleft()
        if self._idle_reports >= _REPORTS_UNTIL_LOST:
            self.lost += sum(count > received.get(topic, 0) for _, topic, count in self._pending)
            self._pending.clear()
        if not self._pending:  # fusion_node may have had other input, or have been started again
            self._due = Counter(received)
