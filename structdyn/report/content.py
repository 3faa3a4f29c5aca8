"""What a report says, apart from how it is shown. Every string is plain text, never markup."""

from dataclasses import dataclass, field

from structdyn.report.charts import Chart


@dataclass(frozen=True)
class Note:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Formulas:
    lines: list[str]


@dataclass(frozen=True)
class Command:
    text: str


@dataclass(frozen=True)
class Column:
    name: str
    group: str = ""  # a heading shared with its neighbours
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    rows: list[list[str]]
    caption: str = ""
    best: set[tuple[int, int]] = field(default_factory=set)  # the rows and columns of the cells to stress
    folded: bool = False  # shown on a page only when asked for

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Each shared heading and how many columns it spans; none if no column has one."""
        spans: list[tuple[str, int]] = []
        for column in self.columns:
            width = spans.pop()[1] if spans and spans[-1][0] == column.group else 0
            spans.append((column.group, width + 1))
        return spans if any(name for name, _ in spans) else []


Text = Note | Formulas | Command | Table  # what a terminal can show too
Block = Text | Chart


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]  # a section with none is left out


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    facts: dict[str, str]
    warnings: list[Note]
    sections: list[Section]
