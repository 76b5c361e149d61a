"""Which of a cloud's named columns or fields are coordinates."""

import re
from collections.abc import Sequence

from leaf.tables.headers import words_of

_AXES = {
    *("x", "y", "z", "east", "north", "easting", "northing", "height", "elevation", "ele"),
    *("latitude", "lat", "longitude", "lon", "lng", "long", "altitude", "alt"),
}
#: What scanners, trackers and image tools record beside a position.
_ATTRIBUTES = {
    *("r", "g", "b", "rgb", "rgba", "red", "green", "blue", "alpha", "color", "colour"),
    *("nx", "ny", "nz", "normal", "normals", "curvature", "intensity", "reflectance", "scalar"),
    *("classification", "class", "group", "cluster", "return", "returns", "confidence", "quality"),
    *("time", "timestamp", "date", "frame", "slice", "speed", "course", "bearing", "heading"),
    *("heart", "heartrate", "hr", "cadence", "power", "temperature", "distance", "accuracy"),
    *("hdop", "vdop", "pdop", "satellites", "area", "mean", "min", "max", "perim", "std"),
}
#: Colours, normals and intensities are no coordinates, whatever else the file has.
_NEVER = re.compile(
    r"red|green|blue|rgba?|bgr|colou?rs?|n[xyz]|normals?[xyz]?|intensit(y|ies|ät|é)|reflectance"
)
NO_COORDINATES = "only colours, normals or intensities are named; choose some with columns=[...]"


def coordinates_among(names: Sequence[str]) -> tuple[list[int], bool]:
    """Return the places of the coordinates, and whether they are in doubt.

    The other known attributes are left out where the names show which columns are axes.
    """
    words = [set(words_of(name)) for name in names]
    colours = {"r", "g", "b"} <= {name.lower() for name in names}
    barred = {"r", "g", "b", "a", "alpha"} if colours else set()
    kept = [
        i
        for i, name in enumerate(names)
        if name.lower() not in barred and not any(map(_NEVER.fullmatch, words[i]))
    ]
    attributes = [i for i in kept if words[i] & _ATTRIBUTES]
    axes = [i for i in kept if words[i] & _AXES and i not in attributes]
    if len(axes) < 2:
        return kept, bool(attributes)
    kept = [i for i in kept if i not in attributes]
    are_numbered = all(re.fullmatch(r"x_?\d+", names[i].lower()) for i in kept)
    return kept, (len(axes) < len(kept) or len(axes) > 3) and not are_numbered
