"""Progress on standard error, shown only for steps that take a while."""

import sys
from time import monotonic
from typing import Any

PATIENCE = 1.0  # seconds that a step runs before its bar appears
LOG_INTERVAL = 15.0  # seconds between redraws where standard error is a file


class ProgressBar:
    """A `Progress` that draws one bar at a time."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._step: str | None = None
        self._began = 0.0
        self._bar: Any = None

    def __call__(self, step: str, done: float) -> None:
        if not self._shown:
            return
        if step != self._step:
            self.close()
            self._step, self._began = step, monotonic()
        if done >= 1:
            self.close()
        elif self._bar is not None:
            self._bar.update(max(done - self._bar.n, 0))
        elif monotonic() - self._began > PATIENCE:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=step,
                total=1,
                initial=done,
                leave=False,
                miniters=0,
                mininterval=0.1 if sys.stderr.isatty() else LOG_INTERVAL,
                bar_format="{desc}: {percentage:3.0f}%|{bar:30}| {remaining} left",
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = self._step = None
