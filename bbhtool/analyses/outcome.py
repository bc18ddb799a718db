"""What every analysis returns. None prints, and only `batch` and `search` write as they go."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bbhtool.pages.content import Plot, Table

if TYPE_CHECKING:
    from bbhtool.io.waveforms import NamedSeries


@dataclass(frozen=True)
class Outcome:
    """The numbers, words, figures and files of one run."""

    command: str
    results: Mapping[str, Any]  # the command's own keys in report.json
    # What the analysis resolved, laid over the options as given. A key that names an option is
    # passed back by `--config report.json`, so its value must give the same numbers again.
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: Sequence[Mapping[str, Any]] = ()  # each with "path" and "sha256"
    warnings: Sequence[str] = ()
    summary: Sequence[str] = ()  # lines of text, the verdict first
    figures: Sequence[Plot] = ()
    # A writer for each file in the results folder, by name. It writes to the path it is given.
    files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    failed: bool = False  # a check that was asked for failed: exit status 1
    # A writer for each file that the user named by its own path, outside the results folder.
    exports: Mapping[Path, Callable[[Path], None]] = field(default_factory=dict)
    series: Callable[[], "Iterable[NamedSeries]"] = tuple  # makes `Result.waveforms`
    protected: Sequence[Path] = ()  # files besides `inputs` that must not be replaced
    # A lock, which is given up once the files are written.
    held: AbstractContextManager[object] = field(default_factory=nullcontext)

    def joined(self, other: "Outcome", key: str) -> "Outcome":
        """With the result `key` of another analysis of the same event, its words and files."""
        return replace(
            self,
            results={**self.results, key: other.results[key]},
            inputs=[*self.inputs, *(one for one in other.inputs if one not in self.inputs)],
            warnings=[*self.warnings, *other.warnings],
            summary=[*self.summary, *other.summary],
            figures=[*self.figures, *other.figures],
            files={**self.files, **other.files},
            tables=[*self.tables, *other.tables],
        )
