"""`Settings`, a frozen dataclass whose fields are `Option`s and are checked as they come in."""

import difflib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, dataclass_transform

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath
from bbhtool.settings.kinds import FLAG, InMemory, Kind
from bbhtool.settings.paths import files_of

In = TypeVar("In")
Out = TypeVar("Out")

# Giving one of a pair sets aside the other, where that came from a file or serves a whole batch.
ALTERNATIVES = (("psd", "asd"), ("distance", "redshift"), ("distance", "snr"), ("event", "files"))


class Given(Generic[In, Out]):
    """Annotates a field that callers give as `In`, and that the analysis reads as `Out`."""

    if TYPE_CHECKING:

        def __get__(self, settings: object, owner: object) -> Out: ...

        def __set__(self, settings: object, value: In) -> None: ...


@dataclass(frozen=True)
class Option:
    """One keyword, flag, config key and manifest column. Calling it gives the dataclass field."""

    kind: Kind
    help: str = ""
    default: Any = None
    metavar: str = ""
    many: bool = False  # repeatable
    count: int = 1  # of the values that it takes at once
    rising: bool = False  # those values must rise
    spread: bool = False  # on the command line, one flag takes any number of numbers
    argument: bool = False  # on the command line, it has no flag
    aliases: tuple[str, ...] = ()  # further flags
    needs_folder: bool = False  # on the command line, it has no effect without -o
    rank: int = 0  # --help lists lower ranks first
    key: str = ""  # in configs and reports, if it is not the keyword

    def __call__(self, **changes: Any) -> Any:
        changed = replace(self, **changes)
        unset = () if changed.many else False if changed.kind is FLAG else None
        changed = replace(changed, default=unset) if changed.default is None else changed
        return field(default=changed.default, metadata={"option": changed})

    @property
    def flag(self) -> str:
        return self.key.upper() if self.argument else f"--{self.key.replace('_', '-')}"

    def parse(self, given: Any) -> Any:
        """The checked value, in which lists are tuples. Raises ValueError with the cause."""
        value = None if given is None else self.kind.adopt(given)
        if value is None or (isinstance(value, list) and not value):
            return self.default
        if not self.many and self.count == 1:
            return self._item(value)
        if isinstance(value, dict):  # channel = {H1 = "A", L1 = "B"}
            value = [f"{detector}:{item}" for detector, item in value.items()]
        items = value if isinstance(value, list) else [value]
        if not self.many and len(items) != self.count:
            raise ValueError(f"it takes {self.count} plain numbers, not {given}.")
        parsed = tuple(map(self._item, items))
        if self.rising and parsed[0] >= parsed[1]:
            raise ValueError(
                f"{parsed[0]:g} to {parsed[1]:g} is empty. Give the smaller number first."
            )
        return parsed

    def _item(self, value: Any) -> Any:
        if isinstance(value, list | dict):
            raise ValueError(f"it cannot be {value!r}. See --help for what it takes.")
        return value.value if isinstance(value, InMemory) else self.kind.read(str(value))

    def spelled(self, value: Any) -> list[str]:
        """The words that give this value on the command line; none for the default."""
        if value == self.default:
            return []
        if self.kind is FLAG:
            return [self.flag]
        items = [
            str(item).removesuffix(".0") if isinstance(item, float) else str(item)
            for item in (value if self.many or self.count > 1 else [value])
        ]
        if self.argument:
            return [f"./{item}" if item.startswith("-") else item for item in items]
        return (
            [w for item in items for w in (self.flag, item)] if self.many else [self.flag, *items]
        )


def option(kind: Kind, help: str = "", **more: Any) -> Any:
    """The field for an option that only one class has. `more` are the other fields of `Option`."""
    return Option(kind, help, **more)()


def _unwatched(step: str, done: float) -> None:
    """Nobody follows the progress."""


# Not declared frozen: mypy would then read an inherited `Given` field as its `In`.
@dataclass_transform(kw_only_default=True)
class _Dataclasses:
    def __init_subclass__(cls, kw_only: bool = True) -> None:
        dataclass(frozen=True, kw_only=kw_only, eq=False)(cls)


class Settings(_Dataclasses):
    """Subclasses are frozen dataclasses. None stands for an option's default."""

    detectors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # [detectors.X]
    progress: Callable[[str, float], None] = _unwatched

    def __post_init__(self) -> None:
        for name, each in self.options().items():
            try:
                object.__setattr__(self, name, each.parse(getattr(self, name)))
            except InputError:
                raise
            except ValueError as error:
                raise InputError(f"Invalid value for {each.flag}: {error}") from None

    @classmethod
    @cache
    def options(cls) -> dict[str, Option]:
        """By keyword, in the order of --help."""
        found = {f.name: f.metadata["option"] for f in fields(cls) if f.metadata}
        ranked = sorted(found.items(), key=lambda pair: pair[1].rank)
        return {name: replace(each, key=each.key or name) for name, each in ranked}

    @classmethod
    def by_key(cls) -> dict[str, Option]:
        """The options under their names in configs, manifests and reports."""
        return {each.key: each for each in cls.options().values()}

    @classmethod
    def from_keys(cls, values: Mapping[str, Any], **more: Any) -> Self:
        """Settings from values named as in a report. Other keys are passed over."""
        own = {name: values[o.key] for name, o in cls.options().items() if o.key in values}
        return cls(**own, **more)

    @classmethod
    def implied(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Further keywords that follow from those given in Python."""
        return {}

    def validate(self) -> None:
        """Refuse combinations that make no sense, without reading any file."""

    def refuse_stray(self, asked: Collection[str]) -> None:
        """Refuse options with no effect among those `asked` for, as opposed to a config's."""

    def values(self) -> dict[str, Any]:
        """Every option's value, by key."""
        return {each.key: getattr(self, name) for name, each in self.options().items()}

    def changed(self, *groups: "type[Settings]") -> dict[str, Option]:
        """The options of those classes that do not have their default, by key."""
        keys, values = {key for group in groups for key in group.by_key()}, self.values()
        return {k: o for k, o in self.by_key().items() if k in keys and values[k] != o.default}

    def recorded(self) -> dict[str, Any]:
        """The `settings` of a report."""
        values = {key: _recorded(value) for key, value in self.values().items()}
        return values | ({"detectors": self.detectors} if self.detectors else {})

    def sources(self) -> Iterator[Path]:
        """The files that the options name."""
        for name, each in self.options().items():
            value = getattr(self, name)
            for source in value if isinstance(value, tuple) else [value]:
                if each.kind.is_input and isinstance(source, str) and source:
                    yield from files_of(source)

    def spelled(self) -> list[str]:
        """The words of a command line with these settings."""
        values = self.values()
        return [word for key, each in self.by_key().items() for word in each.spelled(values[key])]


class FolderSettings(Settings):
    """For an analysis that writes as it goes. The command line fills these from -o, --no-plots."""

    output: AnyPath | None = None
    plots: bool = True


def overlay(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Values by key, less those underneath that have a rival on top."""
    rivals = {key for pair in ALTERNATIVES if over.keys() & pair for key in pair}
    if "event" in over:  # the time underneath is that of some other event
        rivals.add("time")
    return {key: value for key, value in under.items() if key not in rivals} | dict(over)


def suggestion(name: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def _recorded(value: Any) -> Any:
    """Strain in memory is named. Curves and priors in memory are left out."""
    if isinstance(value, tuple):
        return [item for item in map(_recorded, value) if item is not None]
    if isinstance(value, str | int | float | Path):
        return value
    return f"<{value.detector} in memory>" if hasattr(value, "duration") else None
