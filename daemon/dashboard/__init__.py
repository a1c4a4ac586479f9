"""The dashboard at `/`, and the same charts as one file."""

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

router = APIRouter()


def shell(status: int = 200) -> HTMLResponse:
    """The page, which holds no data. It is also the body of a 401, and then asks for the token."""
    return HTMLResponse("<!doctype html><title>densecast</title>", status)
