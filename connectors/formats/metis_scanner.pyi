from connectors.formats.rows import Rows
from connectors.formats.scanner import Scanner

class MetisScanner(Scanner):
    entries: int
    def __init__(self, rows: Rows, vertices: int, labels: int, weighted: bool) -> None: ...
