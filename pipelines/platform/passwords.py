"""Keep the passwords of connection strings out of the settings.

Settings are printed, stored with each run and sent to Prefect. So a URL is masked as soon as it is
read, and the whole of it stays in the environment, where this process and its children find it.
"""

import hashlib
import os
import re
from urllib.parse import quote, unquote, unquote_plus

MASK = "***"

# Greedy, so that a password with a bare @ or / in it is still taken whole. What follows a port, as
# in db:5432/claims?user=reserving@server, is none.
_AFTER_USER = re.compile(r"(://[^:/?]*:)(?!\d+/\w*\?\w+=[^@]*@[^/]*$)(.*)(?=@)", re.DOTALL)
_SECRET = (
    "password|passwd|pwd|secret|token|passphrase|private_key|pkcs8_value|(?:api|access)_?key"
    "|credentials(?:_info|_base64)?|authorization_header"
)
_PARAMETER = re.compile(rf"([?&;][\w.]*(?:{_SECRET})=)([^&]*)", re.IGNORECASE)
# A whole connection string, percent-encoded as one parameter: ODBC's, or another URL.
_NESTED = re.compile(
    rf"((?:{_SECRET})%3D|%3A%2F%2F(?:(?!%3A|%2F|&).)*%3A(?=[^&]*%40))"
    r"((?<=%3D)%7B[^&]*?%7D(?=%3B|&|$)|(?<=%3D)[^&]*?(?=%3B|&|$)|[^&]*(?=%40))",
    re.IGNORECASE,
)


def masked(url: str) -> str:
    # Parameters go first, since their values may hold an @.
    for pattern in _NESTED, _PARAMETER, _AFTER_USER:
        url = pattern.sub(rf"\1{MASK}", url)
    return url


def put_aside(url: str) -> str:
    """The masked URL, from which `restored` gives back the whole."""
    if (safe := masked(url)) != url:
        os.environ[_variable(safe)] = url
    return safe


def restored(safe: str) -> str:
    """Where the password was never seen, none is given, and the driver looks for its own."""
    if url := os.environ.get(_variable(safe)):
        # A driver would take the tail of a password with a bare @ for the host, and print it.
        head, start = _head_of(url)
        return _AFTER_USER.sub(lambda m: m[1] + quote(unquote(m[2]), safe=""), head) + url[start:]
    return _NESTED.sub(r"\1", _PARAMETER.sub(r"\1", safe.replace(f":{MASK}@", "@")))


def scrubbed(message: str, safe: str) -> str:
    """A driver's message without the passwords of this URL."""
    url = os.environ.get(_variable(safe), "")
    found = _AFTER_USER.findall(_head_of(url)[0]) + _PARAMETER.findall(url)
    for _, password in found + _NESTED.findall(url):
        plain = unquote(password)
        for spelling in (password, plain, unquote_plus(password), quote(plain, safe="")):
            message = message.replace(spelling, MASK) if spelling else message
    return message


def _head_of(url: str) -> tuple[str, int]:
    """What comes before a password that is given as a parameter, and its length."""
    start = found.start() if (found := _PARAMETER.search(url)) else len(url)
    return url[:start], start


def _variable(safe: str) -> str:
    return f"_GRANULAR_URL_{hashlib.sha256(safe.encode()).hexdigest()[:16]}"
