// Finds room for numbers and names after each move, the most important first. What finds none is left out.
function makeLabels(scene) {
  const { map, data, layers, lines, chargers } = scene;
  const pane = map.createPane("labels");
  const ruler = document.createElement("canvas").getContext("2d");
  const FONTS = { place: "600 12px system-ui, sans-serif", line: "700 11px system-ui, sans-serif", stop: "11px system-ui, sans-serif" };
  const HEIGHT = 16;
  const STOP_NAME_ZOOM = 16;
  const ASIDE = [27, 44, 61].flatMap((reach, ring) => {
    const count = 8 + 4 * ring;
    return Array.from({ length: count }, (_, i) => [reach * Math.cos((2 * Math.PI * i) / count - 0.8), reach * Math.sin((2 * Math.PI * i) / count - 0.8)]);
  });
  let frame, taken;

  // A box is its middle with half its width and height.
  function isFree({ x, y, w, h }) {
    if (x < w || y < h || x > frame.size.x - w || y > frame.size.y - h) return false;
    return !taken.some((other) => Math.abs(other.x - x) < other.w + w && Math.abs(other.y - y) < other.h + h);
  }

  function shortened(text, most) {
    const letters = [...text];
    return letters.length > most ? `${letters.slice(0, most - 1).join("").trimEnd()}…` : text;
  }

  // Writes the text beside a thing of that radius, or on the spot without one.
  function write(text, kind, { x, y }, radius) {
    ruler.font = FONTS[kind];
    const [w, h] = [ruler.measureText(text).width / 2 + 4, HEIGHT / 2];
    const [across, up] = [radius + w + 0.5, radius + h + 0.5];
    const shifts = radius ? [[across, 0], [-across, 0], [0, -up], [0, up], [across, -h], [across, h], [-across, -h], [-across, h]] : [[0, 0]];
    const box = shifts.map(([dx, dy]) => ({ x: x + dx, y: y + dy, w, h })).find(isFree);
    if (!box) return null;
    taken.push(box);
    const label = element("span", text, `label ${kind}-label`);
    const corner = map.containerPointToLayerPoint([box.x - w, box.y - h]);
    Object.assign(label.style, { font: FONTS[kind], lineHeight: `${HEIGHT}px`, width: `${2 * w}px`, left: `${corner.x}px`, top: `${corner.y}px` });
    return pane.appendChild(label);
  }

  // A number that has no room on its place moves aside on a thread. With no room there either, its dot remains.
  function placeBadges() {
    const below = scene.isPlaying ? 5 : 0; // for the row of pads
    const shown = chargers.badges.filter(({ marker }) => map.hasLayer(marker));
    const boxOf = (own, [dx, dy]) => ({ x: own.pixel.x + dx, y: own.pixel.y + dy + below, w: own.radius + 1 + below, h: own.radius + 1 + below });
    const take = (own, shifts) => {
      own.shift = own.hasRoom && shifts.find((shift) => isFree(boxOf(own, shift)));
      if (own.shift) taken.push((own.box = boxOf(own, own.shift)));
    };
    let room = (frame.size.x * frame.size.y) / 7000; // more numbers than this would cover the town
    for (const own of shown) {
      own.pixel = frame.pixel(own.world);
      own.hasRoom = frame.holds(own.pixel) && room-- > 0;
      take(own, own.item.kind === "site" ? [[0, 0]] : []); // a lane's number would hide the lane
    }
    const crowded = shown.filter((own) => !own.shift);
    for (const { pixel } of crowded) taken.push({ ...pixel, w: 4, h: 4 });
    for (const own of crowded) take(own, ASIDE);
    for (const { shift, holder, face, leader, marker, radius } of shown) {
      const [dx, dy] = shift || [0, 0];
      holder.className = shift ? "" : "crowded";
      marker.setZIndexOffset(!shift ? -2000 : dx || dy ? -1000 : 0);
      Object.assign(face.style, { left: `${dx}px`, top: `${dy}px`, width: `${2 * radius}px`, height: `${2 * radius}px` });
      Object.assign(leader.style, { width: `${Math.hypot(dx, dy)}px`, rotate: `${Math.atan2(dy, dx)}rad` });
    }
    return shown.filter((own) => own.shift);
  }

  // Each line is named once, or a few times if there is room, and by preference where it runs alone.
  function nameLines() {
    const spots = new Map(lines.services.map((route) => [route, []]));
    for (const bundle of lines.bundles) {
      const routes = lines.shownOf(bundle).filter((route) => route === (scene.focus.route ?? route));
      const length = lengthsAlong(bundle.shape).at(-1) * frame.scale;
      if (length < 6 || routes.length > 6) continue;
      const count = Math.min(40, Math.ceil(length / 70));
      for (let i = 0; i < count; i++) {
        const pixel = frame.pixel(pointAlong(bundle.shape, (i + 0.5) / count));
        if (frame.holds(pixel)) for (const route of routes) spots.get(route).push({ ...pixel, worth: Math.min(length, 200) - 200 * routes.length });
      }
    }
    let room = (frame.size.x * frame.size.y) / 16000;
    const written = new Map(lines.services.map((route) => [route, []]));
    for (const own of spots.values()) own.sort((a, b) => b.worth - a.worth);
    for (let round = 0; round < (lines.services.length > 12 && !scene.focus.route ? 1 : 2); round++) {
      for (const [route, own] of spots) {
        const isApart = (spot) => written.get(route).every(({ x, y }) => Math.hypot(spot.x - x, spot.y - y) > 300);
        for (const spot of room > 0 ? own.filter(isApart).slice(0, 30) : []) {
          const label = write(shortened(route.line, 16), "line", spot, 0);
          if (!label) continue;
          label.style.borderColor = route.colour;
          label.onclick = (event) => (event.stopPropagation(), scene.details.showLine(route));
          written.get(route).push(spot);
          room--;
          break;
        }
      }
    }
  }

  function nameAll(items, kind, radius) {
    const named = new Set(); // the two sides of a street mostly share a name
    for (const { name, point } of items) {
      const pixel = frame.pixel(toWorld(point));
      if (named.size < 120 && frame.holds(pixel) && !named.has(name) && write(shortened(name, 28), kind, pixel, radius)) named.add(name);
    }
  }

  // A depot outside the town is named at the edge of the map, on the side where it lies.
  function pointTo({ point }) {
    const [middle, pixel] = [frame.size.divideBy(2), frame.pixel(toWorld(point))];
    if (frame.holds(pixel)) return;
    const [dx, dy] = [pixel.x - middle.x, pixel.y - middle.y];
    const share = Math.min((middle.x - 40) / Math.abs(dx), (middle.y - 100) / Math.abs(dy));
    const arrow = "→↘↓↙←↖↑↗"[(Math.round((4 * Math.atan2(dy, dx)) / Math.PI) + 8) % 8];
    write(`Depot ${arrow}`, "place", { x: middle.x + share * dx, y: middle.y + share * dy }, 1);
  }

  function layOut() {
    pane.replaceChildren();
    frame = new Frame(map);
    const origin = map.getContainer().getBoundingClientRect();
    taken = [...map.getContainer().querySelectorAll(".leaflet-control, #find input, #player")].map((node) => {
      const { left, top, width, height } = node.getBoundingClientRect();
      return { x: left - origin.left + width / 2, y: top - origin.top + height / 2, w: width / 2, h: height / 2 };
    });
    const keepFree = (items, half, down = 0) => {
      for (const { x, y } of items.map(({ point }) => frame.pixel(toWorld(point)))) if (frame.holds({ x, y })) taken.push({ x, y: y + down, w: half, h: half });
    };
    const depots = map.hasLayer(layers.depot) ? data.depots : [];
    const gone = [...data.sites, ...data.lanes].filter((item) => item.change && !item.built);
    const candidates = map.hasLayer(layers.candidates) ? data.sites.filter((site) => !site.built) : [];
    keepFree([...depots, ...gone], 11);
    const badges = placeBadges();
    for (const { name, point } of map.hasLayer(layers.lowest) ? scene.overlays.lowPoints() : []) {
      write(shortened(name, 36), "place", frame.pixel(toWorld(point)), 17)?.classList.add("low-label");
    }
    keepFree(candidates, 5);
    const faults = map.hasLayer(layers.faults) ? data.findings.filter(({ point }) => point) : [];
    keepFree(faults, 8, 9);
    if (!map.hasLayer(layers.names)) return;
    const most = frame.size.x < 500 ? 18 : 28;
    // Names for all sites of a crowded town would cover it.
    for (const { item, box } of badges.slice(0, (frame.size.x * frame.size.y) / 25000)) write(shortened(item.name, most), "place", box, box.w);
    nameAll(gone, "place", 20);
    nameAll(depots.map(({ point }) => ({ point, name: "Depot" })), "place", 12);
    if (scene.isHome && depots.length <= 3) depots.forEach(pointTo);
    if (map.hasLayer(layers.service) && !scene.focus.vehicle && !scene.isPlaying && !scene.hasOverlay()) nameLines();
    if (candidates.length < 40 || frame.zoom >= 14) nameAll(candidates, "stop", 6);
    if (frame.zoom >= STOP_NAME_ZOOM || scene.focus.stops) {
      const stops = frame.zoom >= STOP_NAME_ZOOM ? lines.visibleStops() : scene.focus.stops;
      const siteNames = new Set([...badges.map(({ item }) => item.name), ...candidates.map(({ name }) => name)]);
      if (frame.zoom >= 14 || stops.length < 30) nameAll(stops.filter(({ name }) => !siteNames.has(name)), "stop", 4);
    }
  }

  pane.style.zIndex = 590;
  layers.names = L.layerGroup();
  map.on("zoomstart", () => pane.replaceChildren()).on("moveend study:focus study:layers", layOut);
}
