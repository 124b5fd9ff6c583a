// Roads, lines and stops. Lines that share a street are drawn side by side.
const SAME_STREET_M = 5;

// Returns a function that gives the points of an edge, with those of other shapes that lie on it.
// Lines stop at different places, so without this they would not share the edges of a common street.
function edgeSplitter(shapes, reach) {
  const size = 12 * reach;
  const cells = new Map();
  const cellOf = (x, y) => Math.floor(x / size) * 4e6 + Math.floor(y / size);
  for (const point of new Set(shapes.flat())) {
    const key = cellOf(point.x, point.y);
    if (!cells.has(key)) cells.set(key, []);
    cells.get(key).push(point);
  }
  return (from, to) => {
    const keys = new Set();
    const steps = Math.ceil(from.distanceTo(to) / (2 * reach));
    for (let step = 0; step <= steps; step++) {
      const [x, y] = [from.x + ((to.x - from.x) * step) / steps, from.y + ((to.y - from.y) * step) / steps];
      keys.add(cellOf(x - reach, y - reach)).add(cellOf(x + reach, y - reach)).add(cellOf(x - reach, y + reach)).add(cellOf(x + reach, y + reach));
    }
    const between = [];
    for (const key of keys) {
      for (const point of cells.get(key) ?? []) {
        const { share, distance } = nearestOnEdge(point, from, to);
        if (share > 0 && share < 1 && distance < reach) between.push({ share, point });
      }
    }
    return [from, ...between.sort((a, b) => a.share - b.share).map(({ point }) => point), to];
  };
}

// Cuts the lines into bundles: stretches of street, each with all the routes that use it.
function bundlesOf(routes, ways, reach) {
  const keyOf = (a, b) => Math.min(a.id, b.id) * 1e7 + Math.max(a.id, b.id);
  const split = edgeSplitter(routes.flatMap((route) => route.ways.map((way) => ways[way])), reach);
  const [splits, edges] = [new Map(), new Map()];
  routes.forEach((route, index) => {
    for (const shape of route.ways.map((way) => ways[way])) {
      for (let i = 1; i < shape.length; i++) {
        const key = keyOf(shape[i - 1], shape[i]);
        if (!splits.has(key)) {
          const points = split(shape[i - 1], shape[i]);
          splits.set(key, points.slice(1).map((to, j) => {
            const own = keyOf(points[j], to);
            if (!edges.has(own)) edges.set(own, { from: points[j], to, users: [] });
            return edges.get(own);
          }));
        }
        for (const { users } of splits.get(key)) if (users.at(-1) !== index) users.push(index);
      }
    }
  });
  // The edges stand in the order of driving, so neighbours join up and keep their left and right.
  const bundles = [];
  for (const { from, to, users } of edges.values()) {
    const [last, name] = [bundles.at(-1), users.join()];
    if (last?.name === name && last.shape.at(-1) === from) last.shape.push(to);
    else bundles.push({ name, shape: [from, to], routes: users.map((index) => routes[index]) });
  }
  return bundles;
}

// For each pixel of a line, the step that moves it one pixel sideways.
function sideSteps(pixels) {
  const normals = pixels.slice(1).map((to, i) => {
    const [dx, dy] = [to.x - pixels[i].x, to.y - pixels[i].y];
    const length = Math.hypot(dx, dy) || 1;
    return { x: -dy / length, y: dx / length };
  });
  return pixels.map((_, i) => {
    const [before, after] = [normals[i - 1] ?? normals[i], normals[i] ?? normals[i - 1]];
    const mitre = Math.max(0.8, 1 + before.x * after.x + before.y * after.y);
    return { x: (before.x + after.x) / mitre, y: (before.y + after.y) / mitre };
  });
}

function makeLines(scene) {
  const { map, data, layers, ways } = scene;
  const { colours } = data;
  const STOP_ZOOM = 14.5;
  const SHARED = "#475569";
  const services = data.routes.filter((route) => route.kind === "service");
  const shapesOf = (kind) => data.routes.filter((route) => route.kind === kind).flatMap((route) => route.ways.map((way) => ways[way]));
  const worldPerMetre = 256 / (40075017 * Math.cos((data.home[0][0] * Math.PI) / 180));
  const bundles = bundlesOf(services, ways, SAME_STREET_M * worldPerMetre).sort((a, b) => a.routes.length - b.routes.length);
  const shownOf = (bundle) => bundle.routes.filter((route) => !route.hidden);
  for (const stop of data.stops) stop.world = toWorld(stop.point);

  // There are fewer colours than lines, so each takes the one that its companions use least.
  for (const [index, route] of services.entries()) {
    const clashes = new Map(colours.lines.map((_, i) => [colours.lines[(index + i) % colours.lines.length], 0]));
    for (const { routes, shape } of index < colours.lines.length ? [] : bundles) {
      if (!routes.includes(route)) continue;
      for (const { colour } of routes) if (colour) clashes.set(colour, clashes.get(colour) + lengthsAlong(shape).at(-1) / routes.length);
    }
    route.colour = [...clashes].reduce((best, next) => (next[1] < best[1] ? next : best))[0];
  }

  function paintLines(pen, frame) {
    const room = Math.max(6, Math.min(30, 7 + 3.5 * (frame.zoom - 12))); // pixels for one street
    const full = frame.zoom < 13 ? 2 : frame.zoom < 15 ? 2.5 : 3;
    for (const bundle of bundles) {
      const routes = shownOf(bundle);
      const width = Math.min(full, room / routes.length);
      if (routes.length === 1) strokeShapes(pen, frame, [bundle.shape], routes[0].colour, full);
      // Threads this thin would blur, so one band stands for all of them.
      else if (width < 1.4) strokeShapes(pen, frame, [bundle.shape], SHARED, Math.min(0.6 * room, 2.5 + routes.length / 4));
      else if (routes.length) paintThreads(pen, frame.pixels(bundle.shape, 5), routes, width);
    }
  }

  function paintThreads(pen, pixels, routes, width) {
    if (pixels.length < 2) return;
    const steps = sideSteps(pixels);
    routes.forEach((route, index) => {
      const shift = (index - (routes.length - 1) / 2) * width;
      Object.assign(pen, { strokeStyle: route.colour, lineWidth: width }).beginPath();
      pixels.forEach(({ x, y }, i) => pen.lineTo(x + shift * steps[i].x, y + shift * steps[i].y));
      pen.stroke();
    });
  }

  // Stops show once they are far enough apart, or when their line is chosen.
  function visibleStops() {
    if (!map.hasLayer(layers.stops)) return [];
    if (scene.focus.route) return scene.focus.stops.length < 80 || map.getZoom() >= STOP_ZOOM - 1 ? scene.focus.stops : [];
    if (map.getZoom() < (data.stops.length > 150 ? STOP_ZOOM : STOP_ZOOM - 1.5)) return scene.focus.stops ?? [];
    return data.stops.filter((stop) => stop.routes.some((index) => !data.routes[index].hidden));
  }

  function routesAt(latLng) {
    const click = toWorld(latLng);
    let [best, least] = [[], 10 / 2 ** map.getZoom()];
    for (const bundle of map.hasLayer(layers.service) ? bundles : []) {
      for (let i = 1; i < bundle.shape.length; i++) {
        const { distance } = nearestOnEdge(click, bundle.shape[i - 1], bundle.shape[i]);
        if (distance < least && shownOf(bundle).length) [best, least] = [shownOf(bundle), distance];
      }
    }
    return best;
  }

  const roads = decodeShapes(data.roads);
  layers.roads = new Sheet("roads", 300, (pen, frame) => {
    strokeShapes(pen, frame, roads.slice(data.roads.major), colours.road, frame.zoom < 13 ? 0.8 : 1.2);
    strokeShapes(pen, frame, roads.slice(0, data.roads.major), colours.majorRoad, frame.zoom < 13 ? 1.2 : 2);
  });
  // These lie under the lines: where a detour follows a line, the line shows.
  layers["empty run"] = new Sheet("routes", 320, (pen, frame) => strokeShapes(pen, frame, shapesOf("empty run"), colours.grey, 1.5, [2, 5]));
  layers.detour = new Sheet("routes", 330, (pen, frame) => strokeShapes(pen, frame, shapesOf("detour"), colours.site, 2, [6, 5]));
  layers.service = new Sheet("routes service", 350, paintLines);
  layers.stops = new Sheet("stops", 410, (pen, frame) => {
    const pixels = visibleStops().map((stop) => frame.pixel(stop.world));
    for (const pixel of pixels) if (frame.holds(pixel)) drawDot(pen, pixel, frame.zoom < 15.5 ? 2.2 : 3.2, "#fff", "#1f2937", 1);
  });
  map.on("study:focus", () => layers.stops.redraw());

  function showOnly(isShown) {
    for (const route of services) route.hidden = !(route.box.checked = isShown(route));
    layers.service.redraw();
    map.fire("study:focus");
  }
  for (const route of services) {
    const [label, swatch] = [element("label"), element("i")];
    route.box = Object.assign(element("input"), { type: "checkbox", checked: true, onchange: () => showOnly(({ box }) => box.checked) });
    swatch.style.background = route.colour;
    label.dir = "ltr";
    label.append(route.box, swatch, element("span", route.line));
    document.getElementById("lines").append(label);
  }
  for (const each of document.querySelectorAll("[data-lines]")) each.onclick = () => showOnly(() => each.dataset.lines === "all");
  return { services, bundles, shownOf, visibleStops, routesAt };
}
