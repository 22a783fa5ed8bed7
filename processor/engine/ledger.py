"""What has been read. It moves only as events go to the actors, so a barrier finds the two in step."""

from dataclasses import dataclass, field
from typing import Any

import structlog

from connectors.delivery import Delivery, Position

log = structlog.get_logger()


@dataclass
class Ledger:
    events: int = 0
    rejected: int = 0
    positions: dict[str, Position] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # by kind
    declared_vertices: int | None = None

    def enter(self, delivery: Delivery) -> None:
        self.events += len(delivery.batch)
        self.rejected += len(delivery.rejects)
        position = delivery.end
        if position.cursor is None:
            # With nothing to return to, a count of events says the most.
            before = self.positions.get(delivery.name, Position(None, 0))
            position = Position(None, before.place + len(delivery.batch))
        self.positions[delivery.name] = position
        if delivery.declared_vertices is not None:
            self.declared_vertices = max(self.declared_vertices or 0, delivery.declared_vertices)
        for notice in delivery.notices:
            if notice.kind not in self.warnings:
                self.warnings[notice.kind] = notice.text
                log.warning(notice.text)

    def places(self) -> dict[str, int]:
        return {name: position.place for name, position in sorted(self.positions.items())}

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"positions": {name: vars(position) for name, position in self.positions.items()}}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "Ledger":
        positions = {name: Position(**position) for name, position in stored["positions"].items()}
        return cls(
            stored["events"], stored["rejected"], positions, stored["warnings"], stored["declared_vertices"]
        )
