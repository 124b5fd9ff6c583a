// The layers for lowest charge, gradients and faults in the inputs.
function makeOverlays(scene) {
  const { map, data, layers, ways, days, details } = scene;
  const { colours } = data;
  const MOST_LOW_POINTS = 5;
  const widthAt = (frame) => (frame.zoom < 13 ? 3 : 4.5);
  const served = new Set(data.routes.filter((route) => route.kind === "service").flatMap((route) => route.ways));
  let lowest, lows, slopes;

  // The vehicles that run lowest, each where it does so; one for each neighbourhood.
  function lowPoints() {
    if (lows) return lows;
    const all = data.vehicles.map((vehicle) => {
      const kwh = vehicle.kwh.reduce((a, b) => Math.min(a, b));
      const { starts, end } = days.legsOf(vehicle);
      const time = Math.max(starts[0], Math.min(end, vehicle.times[vehicle.kwh.indexOf(kwh)]));
      const percent = Math.max(0, (100 * (kwh - vehicle.limits[0])) / vehicle.limits[2]);
      return { vehicle, percent, point: toLatLng(days.stateAt(vehicle, time).point), name: `${vehicle.id}: +${Math.round(percent)}% at ${clock(time)}` };
    });
    lows = [];
    for (const low of all.sort((a, b) => a.percent - b.percent)) {
      if (lows.length < MOST_LOW_POINTS && lows.every(({ point }) => point.distanceTo(low.point) > 500)) lows.push(low);
    }
    return lows;
  }

  layers.lowest = new Sheet("overlay lowest", 360, (pen, frame) => {
    lowest ??= days.lowestByWay();
    // Empty runs lie below, thin and dotted. Where ways overlap, the lowest charge shows.
    for (const isServed of [false, true]) {
      for (const [index, [, colour]] of [...colours.margin.entries()].reverse()) {
        const own = ways.filter((_, way) => served.has(way) === isServed && classOf(colours.margin, lowest[way]) === index);
        strokeShapes(pen, frame, own, colour, isServed ? widthAt(frame) : 1, isServed ? [] : [2, 4]);
      }
    }
    // Rings, since these places are often under the mark of a site or depot.
    for (const { point } of lowPoints()) drawDot(pen, frame.pixel(toWorld(point)), 16, "#a5002622", "#a50026", 2);
  });

  layers.gradients = new Sheet("overlay gradients", 355, (pen, frame) => {
    if (!slopes) {
      slopes = colours.gradient.map((_, index) => (index ? [] : [...served].map((way) => ways[way])));
      for (const [way, from, to, index] of data.gradients) if (served.has(way)) slopes[index].push(partOf(ways[way], from, to));
    }
    slopes.forEach((shapes, index) => strokeShapes(pen, frame, shapes, colours.gradient[index][1], index ? widthAt(frame) : 2));
  });

  function showFinding(index) {
    const finding = data.findings[index];
    details.show(`Fault ${index + 1}`, finding, { point: finding.point }, element("p", finding.text));
  }

  layers.faults = L.layerGroup();
  data.findings.forEach(({ point, major }, index) => {
    if (!point) return;
    const width = major ? 28 : 22;
    const html = `<svg viewBox="0 0 20 18" width="${width}"><path d="M10 1l9 16H1z" fill="${major ? colours.fault : "#fff"}" stroke="#1f2937"/><text x="10" y="15" text-anchor="middle" font-size="${index < 9 ? 10 : index < 99 ? 8 : 5.5}" font-weight="bold" fill="#1f2937">${index + 1}</text></svg>`;
    // It points at its place from below, and so hides no site there.
    const icon = L.divIcon({ className: "fault", html, iconSize: [width, width], iconAnchor: [width / 2, 0] });
    L.marker(point, { icon, title: `Fault ${index + 1}`, keyboard: false, zIndexOffset: major ? 1000 : 0 }).on("click", () => showFinding(index)).addTo(layers.faults);
  });
  for (const each of document.querySelectorAll("[data-finding]")) {
    each.onclick = () => {
      scene.showLayer("faults", true);
      scene.goTo(data.findings[each.dataset.finding].point);
    };
  }

  const lowAt = (latLng) => map.hasLayer(layers.lowest) && nearestTo(latLng, map.getZoom(), 17, lowPoints(), ({ point }) => toWorld(point))?.vehicle;
  return { lowPoints, lowAt };
}
