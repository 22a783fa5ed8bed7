from collections.abc import Sequence

from connectors.formats.rows import Rows
from connectors.formats.scanner import Scanner

class JsonScanner(Scanner):
    array_line: int
    def __init__(
        self,
        rows: Rows,
        pairs: Sequence[Sequence[Sequence[tuple[bytes, ...]]]],
        others: Sequence[Sequence[tuple[bytes, ...]]],
        max_items: int,
    ) -> None: ...
    @property
    def lacks_endpoints(self) -> bool: ...
