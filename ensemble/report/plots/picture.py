"""A plot or an advisory as a PNG file. A browser draws it, so it looks as it does on the screen."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import holoviews as hv
from bokeh.embed import components
from bokeh.models import Plot
from PIL import Image, ImageOps, PngImagePlugin

from ensemble.errors import InputError
from ensemble.files import PICTURE, check_replaceable, whole
from ensemble.report.plots.style import bokeh_script

_BROWSERS = (
    *("chromium", "chromium-browser", "google-chrome", "chrome", "microsoft-edge", "msedge"),
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
)
_FLAGS = "--headless --disable-gpu --hide-scrollbars --disable-background-networking --disable-component-update"
_MARGIN = 250  # pixels for axes, legends and colour bars around a frame
_SECONDS = 120


def find_browser() -> str | None:
    return next(filter(None, map(shutil.which, _BROWSERS)), None)


def save_png(plot: hv.core.Dimensioned, path: Path, scale: float) -> None:
    """Of a plot with selectors, the frame that was last shown."""
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: plots are saved as PNG. End the name with .png.")
    if isinstance(plot, hv.DynamicMap):
        plot = plot[plot.current_key or tuple(each.default for each in plot.kdims)]
    figure = hv.render(plot, backend="bokeh")
    frames = list(figure.select({"type": Plot}))
    width = min(2400, sum((each.frame_width or each.width or 600) + _MARGIN for each in frames))
    height = min(8000, sum((each.frame_height or each.height or 600) + _MARGIN for each in frames))
    script, div = components(figure)
    page = f'<!DOCTYPE html><meta charset="utf-8"><script>{bokeh_script()}</script>{div}{script}'
    screenshot(page, path, width, height, scale)


def screenshot(html: str, path: Path, width: int, height: int, scale: float) -> None:
    """Without the blank margins of a window of that size."""
    check_replaceable(path, PICTURE)
    if (browser := find_browser()) is None:
        raise InputError("saving a PNG needs Chromium, Chrome or Edge on PATH. Install one, or use the page's button.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page, shot = Path(folder, "plot.html"), Path(folder, "plot.png")
        page.write_text(html, "utf-8")
        command = [browser, *_FLAGS.split(), f"--user-data-dir={folder}/profile", f"--screenshot={shot}"]
        command += [f"--window-size={width},{height}", f"--force-device-scale-factor={scale}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            # Chromium has no sandbox for root, and then refuses to start unless it is told so.
            command.append("--no-sandbox")
        try:
            subprocess.run(
                [*command, "--virtual-time-budget=5000", page.as_uri()], capture_output=True, timeout=_SECONDS
            )
            with Image.open(shot) as screen:
                image = screen.convert("RGB")
            box = ImageOps.invert(image).getbbox()
        except (OSError, subprocess.TimeoutExpired):
            box = None
    if box is None:
        raise InputError(f"{browser} did not draw {path}. Use the save button of the plot or the report instead.")
    about = PngImagePlugin.PngInfo()
    about.add_text("Software", "quake-ensemble")
    with whole(path, PICTURE) as partial:
        ImageOps.expand(image.crop(box), round(8 * scale), "white").save(partial, "PNG", optimize=True, pnginfo=about)
