"""The built sites and segments as rows and as GeoJSON. Every run writes them, so this does without GeoPandas."""

import json
from typing import Any

import shapely

from coilplan.maps.view import View
from coilplan.network_build.network import SiteCandidate

LAYOUT_COLUMNS = "id name kind pads segment length_m power_kw cost purchase_price energy_kwh vehicles"
_DECIMALS = ("length_m", "power_kw", "cost", "purchase_price", "energy_kwh")


def layout_rows(view: View) -> list[dict[str, Any]]:
    """A point for each site and a line for each segment. A lane's first segment carries the inverter's cost."""
    lanes, rows = {lane.id: lane for lane in view.instance.lanes}, list[dict[str, Any]]()
    for charger in view.chargers:
        candidate = charger.candidate
        common = {"id": candidate.id, "name": candidate.name, "power_kw": charger.power_kw}
        if isinstance(candidate, SiteCandidate):
            use = {"cost": charger.cost, "energy_kwh": charger.energy_kwh, "vehicles": len(charger.vehicles)}
            rows.append(
                common | use | {"kind": "site", "pads": charger.pads, "geometry": shapely.Point(candidate.point)}
            )
            continue
        segments = lanes[candidate.id].segments
        costs = {
            index: 0.0 if segments[index].status == "existing" else segments[index].cost for index in charger.segments
        }
        costs[charger.segments[0]] += charger.cost - sum(costs.values())
        for index in charger.segments:
            # Under the paper's rules a charge names only the lane, and is shared out by length.
            share = candidate.lengths_m[index] / max(charger.length_m, 1e-9)
            draws = [draw for draw in charger.draws if draw.charge.segment in (index, None)]
            energy_kwh = sum(draw.charge.energy_kwh * (share if draw.charge.segment is None else 1) for draw in draws)
            use = {"cost": costs[index], "energy_kwh": energy_kwh, "vehicles": len({draw.vehicle for draw in draws})}
            place = {
                "segment": index,
                "length_m": candidate.lengths_m[index],
                "geometry": shapely.LineString(candidate.segments[index]),
            }
            rows.append(common | use | place | {"kind": "segment"})
    return [row | {"purchase_price": round(row["cost"] / view.cost_share, 2)} for row in rows]


def layout_geojson(view: View) -> str:
    features = []
    for row in layout_rows(view):
        row |= {name: float(row[name]) for name in _DECIMALS if name in row}  # a GIS types a column by its values
        properties = {name: row.get(name) for name in LAYOUT_COLUMNS.split()}
        features.append({"type": "Feature", "properties": properties, "geometry": row["geometry"].__geo_interface__})
    return geojson_text({"type": "FeatureCollection", "features": features})


def geojson_text(collection: dict[str, Any]) -> str:
    """RFC 7946: longitude and latitude on WGS 84, and no `crs` member."""
    return json.dumps(collection, ensure_ascii=False, allow_nan=False) + "\n"
