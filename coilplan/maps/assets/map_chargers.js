// Sites, lanes and depots, and the marks of what changed against another plan.
function makeChargers(scene) {
  const { map, data, layers, details } = scene;
  const { colours } = data;
  const MOST_PIPS = 6;
  const onLanes = { ...scene.svgPane("lanes", 420), bubblingMouseEvents: false };
  const onChanges = { ...scene.svgPane("changes", 415), interactive: false };
  map.createPane("marks").style.zIndex = 430;
  for (const name of ["candidates", "segments", "sites", "depot"]) layers[name] = L.layerGroup();
  const changes = L.layerGroup().addTo(map);
  const shapesOf = new Map(data.lanes.map((lane) => [lane, decodeShapes(lane.shapes).map((shape) => shape.map(toLatLng))]));

  function add(shape, item, layer, show = details.showCharger) {
    return shape.bindTooltip(() => element("span", item.name)).on("click", () => show(item)).addTo(layer);
  }

  function arrow(points) {
    const [from, to] = [points[Math.max(0, points.length - 3)], points.at(-1)].map(toWorld);
    const head = `<path d="M3 2l13 7-13 7z" fill="${colours.lane}" stroke="#fff"/>`;
    const html = `<svg width="18" height="18" style="transform:rotate(${Math.atan2(to.y - from.y, to.x - from.x)}rad)">${head}</svg>`;
    return L.marker(points.at(-1), { icon: L.divIcon({ className: "arrow", html, iconSize: [18, 18] }), interactive: false, keyboard: false, pane: "marks" });
  }

  // The numbered mark of a built charger. The labels move it aside where it would cover another.
  function badge(item, layer) {
    const [holder, leader, pads] = [element("div"), element("i", "", "leader"), element("span", "", "pads")];
    const face = button(item.number, null, `number ${item.kind} built-${item.kind}`);
    face.ariaLabel = `${item.number}: ${item.name}`;
    face.append(pads);
    holder.append(leader, element("i", "", `spot ${item.kind}`), face);
    const icon = L.divIcon({ className: "badge", html: holder, iconSize: [0, 0] });
    const marker = add(L.marker(item.point, { icon, keyboard: false }), item, layer);
    return { item, marker, holder, leader, face, pads, world: toWorld(item.point), radius: 10 + Math.min(4, Math.max(0, item.pads - 1)) };
  }

  const badges = [];
  for (const lane of data.lanes) {
    const shapes = shapesOf.get(lane);
    lane.point = shapes[lane.segments?.[0] ?? 0][0];
    shapes.forEach((points, index) => {
      if (lane.segments?.includes(index)) {
        add(L.polyline(points, { ...onLanes, color: colours.lane, weight: 8, lineCap: "butt", className: "built-segment" }), lane, layers.segments);
        if (!lane.segments.includes(index + 1)) arrow(points).addTo(layers.segments);
      } else {
        add(L.polyline(points, { ...onLanes, color: colours.grey, weight: 7, lineCap: "butt", className: `candidate ${lane.status}` }), lane, layers.candidates);
      }
    });
    if (lane.built) badges.push(badge(lane, layers.segments));
  }
  for (const site of data.sites) {
    const style = { ...onLanes, radius: 5.5, weight: 2, color: colours.site, fillColor: "#fff", fillOpacity: 1, className: `candidate ${site.status}` };
    if (site.built) badges.push(badge(site, layers.sites));
    else add(L.circleMarker(site.point, style), site, layers.candidates);
  }
  badges.sort((a, b) => a.item.number - b.item.number);
  for (const depot of data.depots) {
    const icon = L.divIcon({ className: "", html: '<div class="depot"></div>', iconSize: [18, 18] });
    add(L.marker(depot.point, { icon, keyboard: false, pane: "marks" }), depot, layers.depot, details.showDepot);
  }

  // Shows which pads are taken at `time`, or none for null, and returns how many are.
  function showPads(time) {
    let sum = 0;
    for (const own of badges) {
      const { holds, pads } = own.item;
      let taken = 0;
      for (const [start, end] of time === null ? [] : holds) if (start <= time && time < end) taken++;
      sum += taken;
      if (taken === own.taken) continue;
      own.taken = taken;
      const pips = Array.from({ length: pads }, (_, pad) => element("i", "", pad < taken ? "taken" : ""));
      own.pads.replaceChildren(...(pads > MOST_PIPS || taken > pads ? [`${taken}/${pads}`] : pips));
    }
    return sum;
  }

  function markChanges({ added = [], removed = [] } = {}) {
    changes.clearLayers();
    for (const item of [...data.sites, ...data.lanes]) {
      const change = added.includes(item.id) ? "added" : removed.includes(item.id) ? "removed" : null;
      item.change = change;
      if (!change) continue;
      const style = { ...onChanges, color: change === "added" ? colours.plug : "#b91c1c", className: `change ${change}` };
      if (item.kind === "lane") L.polyline(shapesOf.get(item), { ...style, weight: 18, opacity: 0.45 }).addTo(changes);
      else L.circleMarker(item.point, { ...style, radius: 19, weight: 3, dashArray: change === "added" ? null : "5 5" }).addTo(changes);
      if (item.built) continue;
      const icon = L.divIcon({ className: "gone", html: "×", iconSize: [20, 20] });
      add(L.marker(item.point, { icon, keyboard: false, pane: "marks" }), item, changes);
    }
    document.getElementById("changes").hidden = !changes.getLayers().length;
    map.fire("study:focus");
  }

  return { badges, showPads, markChanges };
}
