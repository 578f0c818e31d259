"""Maps from GeoJSON, Shapefile and GeoPackage. It needs the extra `geo`."""

import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.town.map.town_map import TownMap, streets_over
from epimodels.support.errors import InputError, check_known, listed, warn, within
from epimodels.translation import marked, tr

MapFile = str | os.PathLike[str]
Projection = Callable[[np.ndarray], np.ndarray]

_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".zip")
_POINT, _LINE, _POLYGON = range(3)
_WIDEST = 200_000  # metres
_POINT_SIDE = 10.0


class Features(NamedTuple):
    shapes: np.ndarray  # of Shapely geometries
    columns: pd.DataFrame
    crs: Any


def read_map(
    buildings: MapFile, streets: MapFile | None, crs: str | None, layers: Mapping[str, str]
) -> TownMap:
    """Project the files onto a plane that touches the Earth at the town's centre."""
    found = _read(buildings, marked("buildings"), (_POLYGON, _POINT), crs, layers)
    import pyproj
    import shapely

    middle = np.median(shapely.get_coordinates(found.shapes), axis=0)
    longitude, latitude = _projection(found.crs, "EPSG:4326")(middle[None])[0]
    if not np.isfinite([longitude, latitude]).all():
        raise InputError(f"{buildings} does not fit {found.crs.name}. Give the right `crs`.")
    plane = pyproj.CRS(proj="aeqd", lon_0=longitude, lat_0=latitude, datum="WGS84")
    project = _projection(found.crs, plane)
    shapes = _on_plane(buildings, found.shapes, project)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    centres = shapely.get_coordinates(shapely.point_on_surface(shapes))
    flat = shapely.area(shapes) == 0
    shapes[flat] = shapely.buffer(
        shapely.points(centres[flat]), _POINT_SIDE / 2, cap_style="square"
    )
    notes = [tr("Invalid polygons, repaired: {count:,}.", count=broken.sum())] * bool(broken.any())
    if streets is None:
        lines = streets_over(centres)
        notes.append(tr("No streets were given, so trips follow a generated grid."))
    else:
        ways = _read(streets, marked("streets"), (_LINE,), crs, layers)
        drawn = _on_plane(streets, ways.shapes, _projection(ways.crs, plane))
        # The union cuts streets where they cross, so that a walker can turn there.
        lines = tuple(map(shapely.get_coordinates, shapely.get_parts(shapely.union_all(drawn))))
    outlines = tuple(map(_outline, shapes))
    floors = shapely.area(shapes)
    return TownMap(centres, floors, outlines, lines, found.columns, project, tuple(notes), plane)


def read_shapes(
    path: MapFile, what: str, town: TownMap, crs: str | None, layers: Mapping[str, str]
) -> np.ndarray:
    """Points or polygons, as Shapely geometries on a town's map."""
    if town.plane is None:
        raise InputError(f"{path} cannot be laid over a generated town. Give its buildings too.")
    found = _read(path, what, (_POINT, _POLYGON), crs, layers)
    import shapely

    return shapely.make_valid(_on_plane(path, found.shapes, _projection(found.crs, town.plane)))


def read_points(
    path: MapFile, town: TownMap, crs: str | None, layers: Mapping[str, str]
) -> np.ndarray:
    """Where a file's breeding sites lie on a town's map."""
    shapes = read_shapes(path, marked("sites"), town, crs, layers)
    import shapely

    return shapely.get_coordinates(shapely.centroid(shapes))


def _read(
    path: MapFile,
    what: str,
    dimensions: tuple[int, ...],
    crs: str | None,
    layers: Mapping[str, str],
) -> Features:
    try:
        import pyogrio
        import pyproj
        import shapely
    except ImportError:
        raise InputError("maps need more libraries. Run: pip install 'surto[geo]'") from None

    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} is not a map file. Give one that ends in {listed(_SUFFIXES)}.")
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}. Check its path.")
    with within(path), warnings.catch_warnings():
        # GDAL remarks on repeated ids and open rings, which do no harm here.
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            own = Path(path).resolve()
            layer = _layer(dict(pyogrio.list_layers(own)), what, dimensions[0], layers)
            about, _, wkb, values = pyogrio.raw.read(own, layer=layer, force_2d=True)
            if not (stated := crs or about["crs"]):
                raise InputError('it states no CRS. Give one, as in crs = "EPSG:31982".')
            system = pyproj.CRS(stated)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
            raise InputError(
                "it is not GeoJSON, a GeoPackage, or a Shapefile with its .shx and .dbf beside it. "
                "Export it again."
            ) from None
        except pyproj.exceptions.CRSError:
            raise InputError(f'unknown CRS {stated!r}. Give one such as "EPSG:31982".') from None
        shapes = shapely.from_wkb(np.array([]) if wkb is None else wkb, on_invalid="fix")
        kept = np.isin(shapely.get_dimensions(shapes), dimensions) & ~shapely.is_empty(shapes)
        if not kept.any():
            kinds = " or ".join(("points", "lines", "polygons")[each] for each in dimensions)
            raise InputError(f"it has no {kinds}, so no {what}. Check that it is the right file.")
        if system.is_geographic and (abs(shapely.get_coordinates(shapes)) > [360, 90]).any():
            raise InputError(
                'it is not in longitude and latitude. Give its CRS, as in crs = "EPSG:31982".'
            )
    if not kept.all():
        warn(
            tr(
                "Features of {name} that are not {what}, left out: {count:,}.",
                name=Path(path).name,
                what=tr(what),
                count=(~kept).sum(),
            )
        )
    columns = pd.DataFrame(dict(zip(about["fields"], values, strict=True)), range(len(kept)))
    return Features(shapes[kept], columns[kept].reset_index(drop=True), system)


def _layer(found: Mapping[str, str], what: str, dimension: int, given: Mapping[str, str]) -> str:
    if what in given:
        check_known("layer", given[what], found)
        return given[what]
    kind = ("Point", "LineString", "Polygon")[dimension]
    fitting = [name for name, holds in found.items() if kind in str(holds)]
    for options in list(found), [name for name in found if name.casefold() == what], fitting:
        if len(options) == 1:
            return options[0]
    raise InputError(f'it has the layers {listed(found)}. Choose: layers = {{{what} = "..."}}.')


def _projection(source: Any, target: Any) -> Projection:
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return lambda points: np.column_stack(transformer.transform(*points.T.tolist()))


def _on_plane(path: MapFile, shapes: np.ndarray, project: Projection) -> np.ndarray:
    import shapely

    shapes = shapely.transform(shapes, project)
    if not (abs(shapely.get_coordinates(shapes)) < _WIDEST).all():
        raise InputError(
            f"{path} reaches over {_WIDEST // 1000} km from the town's centre. Check its CRS, "
            "or cut it down to one town."
        )
    return shapes


def _outline(shape: Any) -> np.ndarray:
    """The outer ring of its largest part."""
    while hasattr(shape, "geoms"):
        shape = max(shape.geoms, key=lambda part: part.area)
    return np.asarray(shape.exterior.coords)
