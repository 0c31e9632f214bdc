"""Small picture files."""

import io

from PIL import Image


def with_palette(png: bytes) -> bytes:
    """The PNG in 256 colours, on white: a third of the size, and to the eye the same plot."""
    with Image.open(io.BytesIO(png)) as image:
        flat = Image.new("RGBA", image.size, "white")
        flat.alpha_composite(image.convert("RGBA"))
        few = flat.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)  # Others band a map.
        few.save(smaller := io.BytesIO(), "png", dpi=image.info.get("dpi"))
    return smaller.getvalue()
