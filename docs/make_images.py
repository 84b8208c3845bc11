"""Draw the pictures of the gallery and the README from the code on those pages: python docs/make_images.py."""

import io
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import ulvpy

DOCS = Path(__file__).parent
# A block of code, and the name of the picture that follows it, if one does.
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*!\[[^\]]*\]\(images/(\w+)\.png\))?", re.DOTALL)


def save(name: str) -> None:
    """Write the current figure with few colours, which keeps the repository small."""
    buffer = io.BytesIO()
    plt.savefig(buffer, dpi=130)
    plt.close("all")
    picture = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(DOCS / "images" / f"{name}.png", optimize=True)


def main() -> None:
    """Run each page's code, and save what it draws."""
    plt.switch_backend("agg")
    warnings.simplefilter("ignore", ulvpy.ULVWarning)
    names: dict = {}
    exec(BLOCK.findall((DOCS.parent / "README.md").read_text("utf-8"))[0][0], names)
    plt.close("all")
    ulvpy.pl.volcano(names["adata"])
    save("readme")

    names = {}
    for code, picture in BLOCK.findall((DOCS / "gallery.md").read_text("utf-8")):
        exec(code, names)
        if picture:
            save(picture)


if __name__ == "__main__":
    main()
