// Where each vehicle is at a time, and with what charge. It drives its legs as the plan's replay does:
// it leaves each stop as early as it may, and stands while it charges.
const PLUG = 0; // in place of a charger's number

function makeDays(scene) {
  const { data, ways } = scene;
  const routeOf = new Map(data.routes.flatMap((route) => route.ways.map((way) => [way, route])));
  const chargerOf = new Map([...data.sites, ...data.lanes].map((item) => [item.number, item]));
  for (const vehicle of data.vehicles) {
    vehicle.charges = (vehicle.charges ?? []).map(([leg, driven, share, start, end, stands, number]) => ({ leg, driven, share, start, end, stands, number }));
  }

  // The times at which a leg with charges reaches shares of its length; it moves evenly between them.
  function stagesOf(start, duration, charges) {
    const [times, shares] = [[start], [0]];
    let driven = 0;
    for (const charge of charges) {
      const arrival = times.at(-1) + Math.max(0, charge.driven - driven);
      const share = Math.max(charge.share, shares.at(-1));
      times.push(arrival, Math.max(arrival, charge.stands ? charge.end : charge.start));
      shares.push(share, share);
      driven = Math.max(driven, charge.driven);
    }
    times.push(times.at(-1) + Math.max(0, duration - driven));
    shares.push(1);
    return { times, shares, charges };
  }

  // The way and the start of each leg. They are worked out when first asked for, so that the page opens quickly.
  function legsOf(vehicle) {
    if (vehicle.legs) return vehicle.legs;
    const { pieces, charges } = vehicle;
    const own = [];
    const earliest = [];
    for (let i = 0; i < pieces.length; i += 2) {
      const pattern = data.patterns[pieces[i]];
      for (let j = 0; j < pattern.ways.length; j++) {
        own.push(pattern.ways[j]);
        earliest.push(pieces[i + 1] + pattern.starts[j]);
      }
    }
    for (const [leg, way] of Object.entries(vehicle.otherWays ?? {})) own[leg] = way;
    const legs = { ways: Int32Array.from(own), starts: new Float32Array(own.length), stages: new Map(), end: -Infinity };
    for (let leg = 0, next = 0; leg < own.length; leg++) {
      const start = (legs.starts[leg] = Math.max(legs.end, earliest[leg]));
      const first = next;
      while (charges[next]?.leg === leg) next++;
      legs.end = start + data.wayTimes[own[leg]];
      if (next === first) continue;
      legs.stages.set(leg, stagesOf(start, data.wayTimes[own[leg]], charges.slice(first, next)));
      legs.end = legs.stages.get(leg).times.at(-1);
    }
    return (vehicle.legs = legs);
  }

  function between(times, values, time) {
    const i = placeIn(times, time);
    const span = times[i + 1] - times[i];
    return span > 0 ? values[i] + (Math.max(0, time - times[i]) / span) * (values[i + 1] - values[i]) : values[i];
  }

  function percentAt(vehicle, time) {
    return (100 * between(vehicle.times, vehicle.kwh, time)) / vehicle.limits[2];
  }

  // Null before the vehicle leaves its depot and after it is back.
  function stateAt(vehicle, time) {
    const legs = legsOf(vehicle);
    if (time < legs.starts[0] || time > legs.end) return null;
    const leg = placeIn(legs.starts, time);
    const [way, stages] = [legs.ways[leg], legs.stages.get(leg)];
    const share = stages ? between(stages.times, stages.shares, time) : Math.min(1, (time - legs.starts[leg]) / (data.wayTimes[way] || 1));
    vehicle.chargeStarts ??= vehicle.charges.map(({ start }) => start);
    const last = vehicle.charges[placeIn(vehicle.chargeStarts, time)]; // a pass over a lane can span several legs
    const charge = last && last.start <= time && time < last.end && last.number >= 0 ? last : undefined;
    return { vehicle, way, share, charge, point: pointAlong(ways[way], share), percent: percentAt(vehicle, time) };
  }

  function doing({ charge, way, share }) {
    if (charge) return charge.number === PLUG ? "on its plug at the depot" : `charging at ${chargerOf.get(charge.number).name}`;
    const route = routeOf.get(way);
    if (route?.kind === "service") return `on line ${route.line}`;
    return !route || share === 1 ? "waiting" : route.kind === "detour" ? "on a detour to a charger" : "on an empty run";
  }

  function describe(vehicle, time) {
    const state = stateAt(vehicle, time);
    return `${clock(time)}: ` + (state ? `${doing(state)}, ${Math.round(state.percent)}% charged` : "at the depot");
  }

  function vehiclesOn(route) {
    const isOn = data.patterns.map((pattern) => pattern.ways.some((way) => routeOf.get(way) === route));
    return data.vehicles.filter(({ pieces }) => pieces.some((pattern, i) => i % 2 === 0 && isOn[pattern]));
  }

  // For each way, the least that a vehicle has above its lower limit there, in per cent of its battery.
  function lowestByWay() {
    const lowest = new Float32Array(ways.length).fill(Infinity);
    for (const vehicle of data.vehicles) {
      const legs = legsOf(vehicle);
      const limit = (100 * vehicle.limits[0]) / vehicle.limits[2];
      legs.ways.forEach((way, leg) => {
        const start = legs.starts[leg];
        const times = legs.stages.get(leg)?.times ?? [start, start + data.wayTimes[way]];
        for (const time of times) lowest[way] = Math.min(lowest[way], percentAt(vehicle, time) - limit);
      });
    }
    return lowest;
  }

  return { legsOf, stateAt, describe, vehiclesOn, lowestByWay };
}
