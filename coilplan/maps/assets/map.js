// Draws a study on a Leaflet map. The parts in the other scripts share one `scene`.
function drawStudy(map, data) {
  const container = map.getContainer();
  const panel = document.getElementById("panel");
  const paths = decodeShapes(data.paths);
  const boxes = new Map([...document.querySelectorAll("[data-layer]")].map((box) => [box.dataset.layer, box]));
  const OVERLAYS = ["lowest", "gradients"]; // both colour the streets, so only one shows at a time
  const credit = 'Tiles &copy; <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
  const layers = { tiles: L.tileLayer("https://tile.openstreetmap.org/{z}/{x}/{y}.png", { maxZoom: 19, opacity: 0.6, attribution: credit }) };
  const hasPlan = Boolean(document.getElementById("player"));

  const scene = {
    map,
    data,
    layers,
    hasPlan,
    focus: {},
    isPlaying: false,
    isHome: true, // until the user moves the map, it keeps the town in view as the window changes
    ways: data.ways.map((row) => (row.length === 1 ? paths[row[0]] : row.flatMap((path, i) => paths[path].slice(i && paths[path][0] === paths[row[i - 1]].at(-1) ? 1 : 0)))),
    hasOverlay: () => OVERLAYS.some((name) => map.hasLayer(layers[name])),
    goTo: (point) => map.setView(point, Math.max(16, map.getZoom()), { animate: false }),
    fit(bounds) {
      const hasBars = !isPrinting();
      const keysHeight = map.getSize().x < 780 ? (container.querySelector(".overlaid #keys")?.offsetHeight ?? 0) : 0;
      const playerHeight = map.getSize().x < 780 ? 128 : 112;
      map.fitBounds(bounds, { paddingTopLeft: [20, (hasBars ? 52 : 20) + keysHeight], paddingBottomRight: [20, (hasBars && hasPlan) || scene.isPlaying ? playerHeight : 28], maxZoom: 17, animate: false });
    },
    svgPane(pane, zIndex) {
      map.createPane(pane).style.zIndex = zIndex;
      return { pane, renderer: L.svg({ pane, padding: 0.3 }) };
    },
    putOnMap(node) {
      container.append(node);
      L.DomEvent.disableClickPropagation(node).disableScrollPropagation(node);
    },
    showLayer(name, isOn) {
      if (isOn && OVERLAYS.includes(name)) for (const other of OVERLAYS) if (other !== name) setLayer(other, false);
      setLayer(name, isOn);
      container.classList.toggle("overlaid", scene.hasOverlay());
      map.fire("study:layers");
      if (scene.isHome && OVERLAYS.includes(name)) goHome(); // a key takes room on a narrow screen
    },
  };

  function setLayer(name, isOn) {
    if (!boxes.has(name)) return;
    boxes.get(name).checked = isOn;
    map[isOn ? "addLayer" : "removeLayer"](layers[name]);
    const key = container.querySelector(`[data-key="${name}"]`);
    if (key) key.hidden = !isOn;
  }

  function goHome() {
    scene.fit(data.home);
    scene.isHome = true;
    map.fire("study:layers");
  }

  function addControl(node, position) {
    L.DomEvent.disableClickPropagation(node);
    Object.assign(L.control({ position }), { onAdd: () => node }).addTo(map);
  }

  function chooseAt({ latlng }) {
    const { details, lines } = scene;
    const vehicle = scene.player.vehicleAt(latlng) || scene.overlays.lowAt(latlng);
    if (vehicle) return details.showVehicle(vehicle);
    const stop = nearestTo(latlng, map.getZoom(), 8, lines.visibleStops(), ({ world }) => world);
    if (stop) return details.showStop(stop);
    const routes = lines.routesAt(latlng);
    return routes.length ? details.showStreet(routes, latlng) : details.close();
  }

  // The print layout is set by a class, since the map must be redrawn at its new size before the page is taken.
  function preparePrinting() {
    const list = document.getElementById("chargers");
    let restore = null;
    addEventListener("beforeprint", () => {
      if (restore) return;
      const [wasHome, wasOpen, bounds, center, zoom] = [scene.isHome, list?.open, map.getBounds(), map.getCenter(), map.getZoom()];
      document.body.classList.add("printing");
      if (list) list.open = true;
      map.invalidateSize({ pan: false });
      if (wasHome) goHome();
      else map.fitBounds(bounds, { animate: false });
      restore = () => {
        document.body.classList.remove("printing");
        if (list) list.open = wasOpen;
        map.invalidateSize({ pan: false }).setView(center, zoom, { animate: false });
        [scene.isHome, restore] = [wasHome, null];
        map.fire("study:layers");
      };
    });
    addEventListener("afterprint", () => restore?.());
  }

  map.invalidateSize();
  goHome();
  map.attributionControl.setPrefix("Leaflet");
  for (const text of data.credits) map.attributionControl.addAttribution(element("span", text).outerHTML);
  addControl(Object.assign(button("⌂", goHome, "home"), { title: "Show the whole town", ariaLabel: "Show the whole town" }), "topleft");
  const toLayers = () => (panel.scrollTop += document.getElementById("layers").getBoundingClientRect().top - panel.getBoundingClientRect().top - 36);
  addControl(Object.assign(button("☰", toLayers, "home"), { title: "Layers", ariaLabel: "Layers" }), "topleft");
  L.control.scale({ imperial: false, position: "topright", maxWidth: 72 }).addTo(map);
  addControl(document.getElementById("keys"), "topright");

  scene.days = makeDays(scene);
  scene.details = makeDetails(scene);
  scene.lines = makeLines(scene);
  scene.chargers = makeChargers(scene);
  scene.overlays = makeOverlays(scene);
  scene.player = makePlayer(scene);
  makeFind(scene);
  makeLabels(scene);
  for (const [name, box] of boxes) {
    box.onchange = () => scene.showLayer(name, box.checked);
    setLayer(name, box.defaultChecked);
  }
  map.fire("study:layers");
  map.on("click", chooseAt).on("movestart", () => (scene.isHome = false)).on("resize", () => scene.isHome && goHome());
  addEventListener("keydown", ({ key }) => key === "Escape" && scene.details.close());
  preparePrinting();

  // For a page that shows the map in a frame.
  window.study = {
    map,
    data,
    addDetailAction: (action) => void scene.details.actions.push(action),
    showTiles: (isOn) => scene.showLayer("tiles", Boolean(isOn)),
    markChanges: scene.chargers.markChanges,
  };
}
