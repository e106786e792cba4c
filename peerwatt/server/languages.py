"""Which language a request gets, and how a page lets her choose another."""

from urllib.parse import urlencode

from fastapi import Request, Response

from peerwatt.language import LANGUAGES, best_language

_COOKIE, _YEAR = "peerwatt-language", 365 * 86_400


def language_of(request: Request) -> str:
    for chosen in (request.query_params.get("lang"), request.cookies.get(_COOKIE)):
        if chosen in LANGUAGES:
            return chosen
    return best_language(request.headers.get("accept-language", ""))


def switches(request: Request) -> dict[str, tuple[str, str]]:
    """For each other language, its own name and the link to this page in it."""
    query, current = dict(request.query_params), language_of(request)
    return {
        code: (name, f"?{urlencode(query | {'lang': code})}")
        for code, name in LANGUAGES.items()
        if code != current
    }


def keep_choice(request: Request, response: Response) -> None:
    if (chosen := request.query_params.get("lang", "")) in LANGUAGES:
        response.set_cookie(_COOKIE, chosen, _YEAR, samesite="lax")
