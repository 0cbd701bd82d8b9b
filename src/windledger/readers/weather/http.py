"""HTTP for the weather downloaders: time-outs, retries, and messages that hold no secret."""

import json
import logging
import re
import time
from collections.abc import Mapping

import httpx
from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_exponential

from windledger import __version__
from windledger.errors import TransientError, WindledgerError
from windledger.schemas.config.weather import Download

# These bounds are judgements. A global field of GFS 0.25° is about 1 MiB.
_MAX_REPLY_MIB = 64
_MAX_WAIT_SECONDS = 60
_TIMEOUTS_PER_REPLY = 10  # a reply that trickles in never times out by itself


class DownloadFailed(WindledgerError):
    """The service cannot be reached, or refuses."""


class NotPublished(WindledgerError):
    """The service does not have all of a run, which may only be a matter of waiting."""


def _hide_key(record: logging.LogRecord) -> bool:
    """httpx logs each address, and Open-Meteo takes its key in the address."""
    record.msg, record.args = re.sub(r"apikey=[^&\s]*", "apikey=***", record.getMessage()), ()
    return True


logging.getLogger("httpx").addFilter(_hide_key)


class WeatherService:
    """An HTTP client that retries with exponential backoff. Threads may share it."""

    def __init__(self, base_url: str, settings: Download, secret: str = "") -> None:
        self._base_url = base_url.rstrip("/")
        self._settings = settings
        self._secret = secret
        headers = {"User-Agent": f"windledger/{__version__}"}
        try:
            self._client = httpx.Client(timeout=settings.timeout_seconds, headers=headers)
        except (ImportError, ValueError, httpx.InvalidURL):
            raise DownloadFailed("the proxy that the environment names cannot be used") from None

    def close(self) -> None:
        """Close the connections."""
        self._client.close()

    def get(
        self, path: str, query: Mapping[str, str] | None = None, span: str | None = None
    ) -> bytes:
        """Return a whole reply, or the bytes of a `span` such as `100-199`."""
        settings, url = self._settings, f"{self._base_url}/{path}"
        retrying = Retrying(
            retry=retry_if_exception_type(TransientError),
            stop=stop_after_attempt(settings.retries + 1),
            wait=wait_exponential(settings.backoff_seconds, max=_MAX_WAIT_SECONDS),
            reraise=True,
        )
        try:
            return retrying(self._get_once, url, query, span)
        except TransientError as error:
            tries = f", in each of {settings.retries + 1} tries" if settings.retries else ""
            raise DownloadFailed(f"{error}{tries}") from None

    def _get_once(self, url: str, query: Mapping[str, str] | None, span: str | None) -> bytes:
        headers = {"Range": f"bytes={span}", "Accept-Encoding": "identity"} if span else {}
        try:
            with self._client.stream("GET", url, params=query, headers=headers) as reply:
                if span and reply.status_code == 200:
                    raise DownloadFailed(f"{url} does not serve byte ranges")
                body = self._body(url, reply)
        except httpx.TimeoutException:
            raise TransientError(f"{url} timed out") from None
        except httpx.HTTPError as error:
            raise TransientError(f"{url} failed: {self._clean(str(error))}") from None
        except httpx.InvalidURL:
            raise DownloadFailed(f"{url} is not a valid address") from None
        if reply.status_code in (200, 204, 206):
            return body
        message = f"{url} answered HTTP {reply.status_code}{self._reason(body)}"
        if reply.status_code in (404, 416):
            raise NotPublished(message)
        if (wait := reply.headers.get("Retry-After", "")).isdecimal() and self._settings.retries:
            time.sleep(min(int(wait), _MAX_WAIT_SECONDS))
        is_transient = reply.status_code in (408, 429) or reply.is_server_error
        raise TransientError(message) if is_transient else DownloadFailed(message)

    def _body(self, url: str, reply: httpx.Response) -> bytes:
        deadline = time.monotonic() + _TIMEOUTS_PER_REPLY * self._settings.timeout_seconds
        body = bytearray()
        for piece in reply.iter_bytes():
            body += piece
            if len(body) > _MAX_REPLY_MIB * 2**20:
                raise DownloadFailed(f"{url} sent more than {_MAX_REPLY_MIB} MiB")
            if time.monotonic() > deadline:
                raise TransientError(f"{url} timed out")
        return bytes(body)

    def _reason(self, body: bytes) -> str:
        try:
            return f" ({self._clean(str(json.loads(body)['reason']))})"
        except (ValueError, KeyError, TypeError):
            return ""

    def _clean(self, text: str) -> str:
        return " ".join((text.replace(self._secret, "***") if self._secret else text).split())[:300]
