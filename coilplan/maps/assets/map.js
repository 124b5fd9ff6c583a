// Draws a study on a Leaflet map. Users' text reaches the page only through textContent.
function drawStudy(map, data) {
  const colours = data.colours;
  const detail = document.getElementById("detail");
  const chooser = document.getElementById("vehicle");

  function element(tag, text, className) {
    const node = document.createElement(tag);
    node.textContent = text ?? "";
    node.dir = "auto";
    if (className) node.className = className;
    return node;
  }

  function decode(steps) {
    const points = [];
    for (let i = 0, lat = 0, lon = 0; i < steps.length; i += 2) {
      points.push([(lat += steps[i]) / 1e5, (lon += steps[i + 1]) / 1e5]);
    }
    return points;
  }

  function pane(name, zIndex, renderer) {
    map.createPane(name).style.zIndex = zIndex;
    return { pane: name, renderer: renderer({ pane: name, padding: 0.3 }) };
  }

  function clock(seconds) {
    return String((Math.floor(seconds / 3600) + (seconds < 0 ? 24 : 0))).padStart(2, "0") + ":00";
  }

  // A small chart over the day; `draw` gets the two scales and returns SVG.
  function chart(top, ticks, draw) {
    const [first, last] = data.span;
    const x = (seconds) => (38 + (222 * (seconds - first)) / (last - first)).toFixed(1);
    const y = (value) => (86 - (78 * value) / top).toFixed(1);
    const step = 3600 * Math.ceil((last - first) / 3600 / 5);
    let svg = "";
    for (let time = first; time <= last; time += step) svg += `<text x="${x(time)}" y="100" text-anchor="middle">${clock(time)}</text>`;
    for (const tick of ticks) {
      svg += `<path d="M38 ${y(tick)}H260" stroke="#9ca3af" stroke-dasharray="3 3"/>`;
      svg += `<text x="33" y="${y(tick)}" dy="3" text-anchor="end">${Number(tick.toPrecision(3))}</text>`;
    }
    const holder = document.createElement("div");
    holder.innerHTML = `<svg viewBox="0 0 276 104">${svg}${draw(x, y)}</svg>`;
    return holder;
  }

  function show(title, item, ...extras) {
    const facts = element("dl");
    for (const [name, value] of item.facts ?? []) facts.append(element("dt", name), element("dd", value));
    detail.replaceChildren(element("h2", title), element("p", item.about, "quiet"), facts, ...extras);
    detail.hidden = false;
    detail.scrollIntoView({ block: "nearest" });
  }

  function showCharger(charger) {
    const extras = [];
    if (charger.load) {
      const [first, last] = data.span;
      const top = Math.max(1, ...charger.load);
      const width = (last - first) / charger.load.length;
      const bars = (x, y) => charger.load.map((kw, i) => `V${y(kw)}H${x(first + (i + 1) * width)}`).join("");
      extras.push(
        element("p", "Power from the grid (kW, quarter-hour means)", "quiet"),
        chart(top, [0, top], (x, y) => `<path class="use" d="M${x(first)} ${y(0)}${bars(x, y)}V${y(0)}z" fill="${charger.id ? colours.site : colours.plug}"/>`),
        element("p", "Used by: " + (charger.vehicles.join(", ") || "no vehicle"), "quiet"),
      );
    }
    chooseVehicle("");
    if (charger.id) extras.push(element("p", "Id: " + charger.id, "quiet"));
    show(charger.name, charger, ...extras);
  }

  function chooseVehicle(index) {
    const vehicle = index === "" ? null : data.vehicles[index];
    chooser.value = index;
    highlight.setLatLngs(vehicle ? vehicle.paths.map((path) => paths[path]) : []);
    for (const name of ["runs", "routes"]) map.getPane(name).style.opacity = vehicle ? 0.25 : 1;
    detail.hidden = true;
    if (!vehicle) return;
    const extras = [];
    if (vehicle.curve) {
      const [low, high, full] = vehicle.limits;
      const line = (x, y) => vehicle.curve.map(([time, kwh]) => `${x(time)},${y(kwh)}`).join(" ");
      const plugged = (x) => vehicle.plugged.map(([from, to]) => `<path class="plugged" d="M${x(from)} 8H${x(to)}V86H${x(from)}z" fill="${colours.plug}" opacity="0.25"/>`).join("");
      extras.push(
        element("p", "Charge (kWh) between its limits" + (vehicle.plugged.length ? "; green: on its plug" : ""), "quiet"),
        chart(full, [low, high], (x, y) => `${plugged(x)}<polyline class="curve" points="${line(x, y)}" fill="none" stroke="${colours.accent}" stroke-width="1.8"/>`),
      );
    }
    show("Vehicle " + vehicle.id, vehicle, ...extras);
  }

  function charger(shape, item, layer) {
    shape.bindTooltip(() => element("span", item.name)).on("click", () => showCharger(item)).addTo(layer);
  }

  function arrow(points) {
    const [from, to] = [points[Math.max(0, points.length - 3)], points.at(-1)];
    const degrees = (Math.atan2(from[0] - to[0], (to[1] - from[1]) * Math.cos((to[0] * Math.PI) / 180)) * 180) / Math.PI;
    const head = `<path d="M3 2l13 7-13 7z" fill="${colours.lane}" stroke="#fff"/>`;
    const html = `<svg width="18" height="18" style="transform:rotate(${degrees}deg)">${head}</svg>`;
    return L.marker(to, { icon: L.divIcon({ className: "arrow", html, iconSize: [18, 18] }), interactive: false, keyboard: false, pane: "arrows" });
  }

  const paths = data.paths.map(decode);
  const extent = L.latLngBounds([...paths.flat(), ...data.depots.map((depot) => depot.point), ...data.sites.filter((site) => site.pads).map((site) => site.point)]);
  map.invalidateSize().fitBounds(extent, { padding: [24, 24], animate: false });
  const onRoads = pane("roads", 300, L.canvas);
  const underRoutes = pane("runs", 330, L.canvas); // where a detour follows a line, the line shows
  const onRoutes = pane("routes", 350, L.canvas);
  const onLanes = pane("lanes", 420, L.svg);
  map.createPane("arrows").style.zIndex = 430;
  const onSites = pane("sites", 440, L.svg);
  const layers = { tiles: L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { maxZoom: 19, opacity: 0.6, attribution: 'Tiles &copy; <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors' }) };
  for (const name of ["roads", "service", "detour", "empty run", "candidates", "segments", "sites", "depot", "faults"]) layers[name] = L.layerGroup();

  L.polyline(data.roads.minor.map(decode), { ...onRoads, color: colours.road, weight: 1.2, interactive: false }).addTo(layers.roads);
  L.polyline(data.roads.major.map(decode), { ...onRoads, color: colours.majorRoad, weight: 2, interactive: false }).addTo(layers.roads);
  const styles = {
    detour: { ...underRoutes, color: colours.site, weight: 2, dashArray: "6 5" },
    "empty run": { ...underRoutes, color: colours.grey, weight: 1.5, dashArray: "2 5" },
  };
  let lineCount = 0;
  for (const route of data.routes) {
    const style = styles[route.kind] ?? { color: colours.lines[lineCount++ % colours.lines.length], weight: 2.5, opacity: 0.8 };
    const shape = L.polyline(route.paths.map((path) => paths[path]), { ...onRoutes, ...style, interactive: false }).addTo(layers[route.kind]);
    if (route.kind !== "service") continue;
    const [label, box, swatch] = [element("label"), element("input"), element("i")];
    Object.assign(box, { type: "checkbox", checked: true });
    box.onchange = () => layers.service[box.checked ? "addLayer" : "removeLayer"](shape);
    swatch.style.background = style.color;
    label.dir = "ltr";
    label.append(box, swatch, element("span", route.line));
    document.getElementById("lines").append(label);
  }
  const highlight = L.polyline([], { ...pane("duty", 400, L.svg), color: colours.accent, weight: 4.5, className: "duty", interactive: false }).addTo(map);

  for (const lane of data.lanes) {
    lane.shapes.map(decode).forEach((points, index) => {
      if (lane.segments?.includes(index)) {
        charger(L.polyline(points, { ...onLanes, color: colours.lane, weight: 8, lineCap: "butt", className: "built-segment" }), lane, layers.segments);
        if (!lane.segments.includes(index + 1)) arrow(points).addTo(layers.segments);
      } else {
        charger(L.polyline(points, { ...onLanes, color: colours.grey, weight: 7, lineCap: "butt", className: "candidate" }), lane, layers.candidates);
      }
    });
  }
  const size = map.getSize().x < 500 ? 0.7 : 1;
  for (const site of [...data.sites].sort((a, b) => (b.pads ?? 0) - (a.pads ?? 0))) {
    const style = site.pads
      ? { radius: size * (3.5 + 3.5 * Math.sqrt(site.pads)), color: "#fff", fillColor: colours.site, className: "built-site" }
      : { radius: 4.5, color: colours.grey, fillColor: "#fff", className: "candidate" };
    charger(L.circleMarker(site.point, { ...(site.pads ? onSites : onLanes), weight: 1.5, fillOpacity: 1, ...style }), site, site.pads ? layers.sites : layers.candidates);
  }
  for (const depot of data.depots) {
    const icon = L.divIcon({ className: "", html: '<div class="depot"></div>', iconSize: [22, 22] });
    // Under the sites, so that one at the depot can still be clicked.
    const marker = L.marker(depot.point, { icon, interactive: Boolean(depot.load), keyboard: false, pane: "arrows" });
    charger(marker, depot, layers.depot);
  }

  function showFinding(index) {
    chooseVehicle("");
    show(`Fault ${index + 1}`, data.findings[index], element("p", data.findings[index].text));
  }
  data.findings.forEach(({ point, major }, index) => {
    if (!point) return;
    const width = major ? 24 : 14;
    const html = `<svg viewBox="0 0 20 18" width="${width}"><path d="M10 1l9 16H1z" fill="${major ? colours.fault : "#fff"}" stroke="#1f2937"/><path d="M10 7v5m0 1.3v1.7" stroke="#1f2937" stroke-width="1.6"/></svg>`;
    // It points at its place from below, and so hides no site there.
    const icon = L.divIcon({ className: "fault", html, iconSize: [width, width], iconAnchor: [width / 2, 0] });
    L.marker(point, { icon, title: `Fault ${index + 1}`, keyboard: false, zIndexOffset: major ? 1000 : 0 }).on("click", () => showFinding(index)).addTo(layers.faults);
  });
  for (const button of document.querySelectorAll("[data-finding]")) {
    button.onclick = () => {
      document.querySelector('[data-layer="faults"]').checked = true;
      map.addLayer(layers.faults).setView(data.findings[button.dataset.finding].point, 16);
    };
  }

  for (const box of document.querySelectorAll("[data-layer]")) {
    box.onchange = () => map[box.checked ? "addLayer" : "removeLayer"](layers[box.dataset.layer]);
    box.onchange();
  }
  data.vehicles.forEach((vehicle, index) => chooser.add(new Option(`Vehicle ${vehicle.id}` + (vehicle.about ? ` (${vehicle.about})` : ""), index)));
  chooser.onchange = () => chooseVehicle(chooser.value);
  L.control.scale({ imperial: false, position: "topright" }).addTo(map);
  map.attributionControl.setPrefix("Leaflet");
  if (data.credit) map.attributionControl.addAttribution(element("span", "Road data: " + data.credit).outerHTML);
}
