"""What goes to the terminal: lines of text, and progress for steps that take a while."""

import math
import re
import sys
from time import monotonic
from typing import Any

import click

PATIENCE = 1.0  # seconds that a step runs before its bar appears
LOG_INTERVAL = 15.0  # seconds between lines where standard error is not a terminal


class ProgressBar:
    """A `Progress` that draws one bar at a time, or writes whole lines to a log."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._step: str | None = None
        self._began = 0.0
        self._logged = -math.inf
        self._bar: Any = None

    def __call__(self, step: str, done: float) -> None:
        if not self._shown:
            return
        now = monotonic()
        if step != self._step:
            self.close()
            self._step, self._began = step, now
        if done >= 1:
            self.close()
        elif now - self._began < PATIENCE:
            return
        elif sys.stderr.isatty():
            self._draw(step, done)
        elif now - self._logged > LOG_INTERVAL:
            print(f"{step}: {math.floor(100 * done)}%", file=sys.stderr, flush=True)
            self._logged = now

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._step = None

    def _draw(self, step: str, done: float) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{desc}: {percentage:3.0f}%|{bar:30}| {remaining} left"
            self._bar = tqdm(
                desc=step, total=1, initial=done, leave=False, miniters=0, bar_format=layout
            )
        self._bar.update(max(done - self._bar.n, 0))


def say(text: str, err: bool = False) -> None:
    """Print text that may hold names from files: no control codes, and in any encoding."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)
    try:
        click.echo(text, err=err)
    except UnicodeEncodeError as error:
        click.echo(text.encode(error.encoding, "replace").decode(error.encoding), err=err)
