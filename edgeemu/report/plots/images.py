"""A run's saved pictures, drawn as images that a page can hold."""

import base64
import io
from typing import TYPE_CHECKING, Any, Final

import msgspec
from msgspec.structs import replace

from edgeemu.report.plots import charts
from edgeemu.report.terminal import printable
from edgeemu.scheme.plots import Picture
from edgeemu.trace.store.folder import RunFolder, reading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_SVG: Final = 120_000
_MOST_PICTURES: Final = 8
_LONGEST_LABEL: Final = 160


def stage_images(run: RunFolder) -> dict[str, list[tuple[str, str]]]:
    """Each stage's pictures, as a description and a data URL."""
    with reading(run.path / "pictures.json"):
        return {
            stage: [_image(_picture(raw)) for raw in listed[:_MOST_PICTURES]]
            for stage, listed in run.json("pictures.json").items()
            if stage in run.manifest.stages
        }


def _picture(raw: Any) -> Picture:
    """A picture back from strict JSON, with text that SVG can hold."""

    def words(text: str) -> str:
        return printable(text[:_LONGEST_LABEL])

    def numbers(values: list[Any] | None) -> list[float] | None:
        if not values:
            return values
        return [float("nan" if each is None else each) for each in values]

    keys = "x", "y", "low", "high"
    series = [each | {key: numbers(each[key]) for key in keys} for each in raw["series"]]
    picture = msgspec.convert(raw | {"series": series}, Picture)
    return replace(
        picture,
        title=words(picture.title),
        x=words(picture.x),
        y=words(picture.y),
        ticks=list(map(words, picture.ticks)),
        series=[replace(each, label=words(each.label)) for each in picture.series],
    )


def _image(picture: Picture) -> tuple[str, str]:
    return f"{picture.title}: {picture.y} against {picture.x}", data_url(charts.figure([picture]))


def data_url(sheet: "Figure") -> str:
    """A drawing stays sharp as SVG. One with very many points is smaller as PNG."""
    import matplotlib

    file = io.BytesIO()
    kind = "svg+xml"
    with charts.any_script(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        sheet.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
        if file.tell() > _LARGEST_SVG:
            file = io.BytesIO()
            kind = "png"
            sheet.savefig(file, format="png", dpi=160)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
