"""Self-contained pages: one HTML file with its styles, scripts and data inside."""

import base64
import json
import math
import zlib
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import ArrayLike, DTypeLike, NDArray

from lca_pipeline import __version__
from lca_pipeline.system.atomic import atomic
from lca_pipeline.system.text import counted


def write_page(path: Path, template: str, **context: Any) -> None:
    """Writes the whole page or nothing. Templates are named from the package's root."""
    pieces = _environment().get_template(template).generate(**context)
    # A file name that is not valid UTF-8 reaches us with lone surrogates.
    with (
        atomic(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="\n") as page,
    ):
        page.writelines(pieces)


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(**context)


def embed_json(value: Any) -> Markup:
    """JSON that is safe inside a script element. Arrays become lists, and NaN becomes null."""
    text = json.dumps(value, default=lambda array: array.tolist())
    text = json.dumps(json.loads(text, parse_constant=lambda _: None), separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))


def data_uri(content: bytes, media_type: str = "image/png") -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode('ascii')}"


def format_number(value: float | None, digits: int = 2) -> str:
    """A number for reading, or n/a."""
    if value is None or not math.isfinite(value):
        return "n/a"
    return f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def read_resource(name: str) -> Markup:
    """Return a text file of the package, which a template may include as it is."""
    return Markup((files("lca_pipeline") / name).read_text(encoding="utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("lca_pipeline", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # each template is compiled to be used once
    )
    environment.globals.update(inline=read_resource, version=__version__)
    environment.filters.update(
        json=embed_json, number=format_number, counted=counted, data_uri=data_uri
    )
    return environment


def pack(values: ArrayLike, dtype: DTypeLike, *, repetitive: bool = True, level: int = 3) -> str:
    """Little-endian bytes in C order, deflated, as base64. `unpack` in dom.js reverses it.

    In noisy values, looking for more than runs of one value is slow and saves nothing.
    """
    strategy = zlib.Z_DEFAULT_STRATEGY if repetitive else zlib.Z_RLE
    deflater = zlib.compressobj(level, strategy=strategy)
    raw = np.asarray(values, np.dtype(dtype).newbyteorder("<")).tobytes()
    return base64.b64encode(deflater.compress(raw) + deflater.flush()).decode("ascii")


def unpack(text: str, dtype: DTypeLike) -> NDArray:
    """Return the flat array that `pack` was given."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), np.dtype(dtype).newbyteorder("<"))


def short(values: ArrayLike, digits: int = 4) -> NDArray[np.float64]:
    """Rounded to significant digits, so that JSON spells no more than a plot can show."""
    array = np.asarray(values, np.float64)
    rounded = [float(f"{value:.{digits}g}") for value in array.ravel().tolist()]
    return np.reshape(rounded, array.shape)
