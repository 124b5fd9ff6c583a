"""Small feeds and roads, written in kilometres east and north of one point, and in minutes."""

import coilplan
from coilplan.case_studies.prepared import prepare
from coilplan.findings import by_weight
from tests.town import lonlat, osm_xml, write_feed

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
LINE = {"A": (0, 0), "B": (1, 0), "C": (2, 0), "D": (3, 0), "E": (4, 0)}


def place(x, y):
    return lonlat(2 * x, 2 * y)


def hms(minutes):
    return "{:02d}:{:02d}:{:02d}".format(*divmod(int(minutes), 60), round(minutes % 1 * 60))


class Feed:
    """Its tables are lists of dicts, by name. Each row may bring columns of its own."""

    def __init__(self, stops=LINE):
        self.tables = {
            "agency": [{"agency_id": "a", "agency_name": "Town"}],
            "routes": [{"route_id": "r", "agency_id": "a", "route_short_name": "1", "route_type": 3}],
        }
        self.ways = []
        self.period("s", 20260105, 20260227)
        for name, point in stops.items():
            lon, lat = place(*point)
            self.add("stops", stop_id=name, stop_name=f"Stop {name}", stop_lat=lat, stop_lon=lon)

    def add(self, table, **row):
        self.tables.setdefault(table, []).append(row)
        return self

    def row(self, table, **cells):
        return next(row for row in self.tables[table] if cells.items() <= row.items())

    def period(self, service, first, last, days="1111100"):
        return self.add(
            "calendar", service_id=service, **dict(zip(DAYS, days, strict=True)), start_date=first, end_date=last
        )

    def trip(self, name, stops, start, leg=3, calls=(), **cells):
        """`leg` is the minutes of each leg, or a list of them."""
        self.add("trips", **{"route_id": "r", "service_id": "s", "trip_id": name} | cells)
        for order, (stop, minutes) in enumerate(
            zip(stops, [0, *leg] if isinstance(leg, list) else [0] + [leg] * 99, strict=False)
        ):
            start += minutes
            times = {"arrival_time": hms(start), "departure_time": hms(start)}
            self.add("stop_times", trip_id=name, **times, stop_id=stop, stop_sequence=order, **dict(calls))
        return self

    def there_and_back(self, **cells):
        return self.trip("t1", "ABCDE", 480, **cells).trip("t2", "EDCBA", 500, **cells)

    def repeat(self, trip, first, end, headway_s, **cells):
        return self.add(
            "frequencies", trip_id=trip, start_time=hms(first), end_time=hms(end), headway_secs=headway_s, **cells
        )

    def shape(self, name, points, distances=None):
        for order, point in enumerate(points):
            lon, lat = place(*point)
            own = {"shape_dist_traveled": distances[order]} if distances else {}
            self.add("shapes", shape_id=name, shape_pt_lat=lat, shape_pt_lon=lon, shape_pt_sequence=order, **own)
        return self

    def street(self, *points, **tags):
        self.ways.append(([(2 * x, 2 * y) for x, y in points], {"highway": "secondary"} | tags))
        return self

    def write(self, folder):
        tables = {}
        for name, rows in self.tables.items():
            header = list(dict.fromkeys(key for row in rows for key in row))
            tables[name] = [header, *([row.get(key, "") for key in header] for row in rows)]
        return write_feed(folder, tables)

    def study(self, home, **arguments):
        """A new study with the defaults."""
        feed, roads = self.write(home / "feed"), "none"
        if self.ways:
            (roads := home / "roads.osm").write_bytes(osm_xml(self.ways))
        coilplan.new_study(home / "study", gtfs=feed, roads=roads, **arguments)
        return home / "study"


class Built:
    """What a study's build holds."""

    def __init__(self, study, **overrides):
        prepared = prepare(study, overrides)
        self.network, table = prepared.network, prepared.network.trips
        self.trips = [trip.id for trip in table.trips]
        self.hours = [(table.end_s(at) - trip.start_s) / 3600 for at, trip in enumerate(table.trips)]
        links = [link for trip in table.trips for link in table.courses[trip.course].links]
        self.km = sum(self.network.links[link][0].length_m for link in links) / 1000
        self.findings = by_weight(prepared.notes)
        self.major = "\n".join(str(finding) for finding in self.findings if finding.major)
        self.said = "\n".join(map(str, prepared.notes))
