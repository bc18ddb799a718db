"""Fetch a file so that it is either whole and readable, or not there at all."""

import secrets
import time
from collections.abc import Callable
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path

import requests

from bbhtool.errors import InputError
from bbhtool.series import Progress

ATTEMPTS = 4
PAUSE = 1.0  # seconds before the second attempt, doubled for each one after
LONGEST_PAUSE = 300.0  # seconds that a server may ask for
TIMEOUT = 20.0  # seconds without a byte
MAX_BYTES = 4 << 30

_BLOCK = 1 << 18


class _TooLargeError(Exception):
    pass


def download(
    url: str, target: Path, check: Callable[[str], None], step: str, progress: Progress
) -> None:
    """Save `url` as `target` once `check(path)` passes. Failures are retried, then raised."""
    # A name of its own, because the rows of a batch may fetch one file at the same time.
    partial = target.with_name(f".{secrets.token_hex(8)}.part")
    asked = 0.0
    for attempt in range(ATTEMPTS):
        time.sleep(max(asked, PAUSE * (2**attempt // 2)))
        asked = 0.0
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                _fetch(url, partial, step, progress)
                check(str(partial))
                partial.replace(target)
                return
            finally:
                partial.unlink(missing_ok=True)
        except requests.HTTPError as error:
            status = getattr(error.response, "status_code", 500)
            cause = f"the server answered {status}"
            if status < 500 and status not in (408, 429):
                break
            if (asked := _retry_after(error.response)) > LONGEST_PAUSE:
                cause += f" and asks for a pause of {asked / 60:.0f} minutes"
                break
        except requests.RequestException:
            cause = "the connection failed or timed out"
        except _TooLargeError:
            cause = f"it is larger than {MAX_BYTES >> 30} GiB"
            break
        except InputError:
            cause = "what arrived is cut off, corrupt or not strain"
        except OSError as error:
            raise InputError(
                f"{target.parent} cannot be written ({error.strerror}). Free some space, or set "
                "BBHTOOL_CACHE to another folder."
            ) from None
    raise InputError(
        f"{url} could not be downloaded: {cause}. Nothing was kept. Try again later, or download "
        "the file yourself and give it in place of --event."
    )


def _retry_after(reply: requests.Response | None) -> float:
    """The seconds that a reply asks a client to wait, as a number or as a date."""
    text = "" if reply is None else reply.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    date = parsedate_tz(text)
    return max(mktime_tz(date) - time.time(), 0.0) if date else 0.0


def _fetch(url: str, path: Path, step: str, progress: Progress) -> None:
    with requests.get(url, stream=True, timeout=TIMEOUT) as reply, path.open("wb") as file:
        reply.raise_for_status()
        length = reply.headers.get("Content-Length", "")
        size = int(length) if length.isdecimal() else 0
        progress(step, 0)
        for block in reply.iter_content(_BLOCK):
            if max(size, file.tell()) > MAX_BYTES:
                raise _TooLargeError
            file.write(block)
            progress(step, min(file.tell() / size, 0.99) if size else 0)
    progress(step, 1)
