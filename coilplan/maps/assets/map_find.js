// The find box: chargers by number, name or id, and lines, depots, stops and vehicles by name.
function makeFind(scene) {
  const { map, data, details } = scene;
  const MOST_RESULTS = 8;
  const holder = document.getElementById("find");
  const [input, list] = [holder.querySelector("input"), holder.querySelector("ul")];
  const plain = (text) => String(text).normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
  let entries = null;
  let found = [];
  let marked = 0;

  function goToCharger(item) {
    scene.showLayer(!item.built ? "candidates" : item.kind === "site" ? "sites" : "segments", true);
    scene.goTo(item.point);
    details.showCharger(item);
  }

  function fitFocus() {
    const { min, max } = L.bounds([...new Set(scene.focus.ways)].flatMap((way) => scene.ways[way]));
    scene.fit([toLatLng(min), toLatLng(max)]);
  }

  function goToVehicle(vehicle) {
    details.showVehicle(vehicle);
    const point = scene.player.pointOf(vehicle);
    if (point) map.panTo(toLatLng(point), { animate: false });
    else fitFocus();
  }

  function allEntries() {
    const entry = (name, kind, go, ...keys) => ({ name, kind, go, keys: [name, ...keys].map(plain), text: plain(name) });
    const chargers = [...data.sites, ...data.lanes];
    const linesOf = (stop) => stop.routes.slice(0, 3).map((index) => data.routes[index].line).join(", ") + (stop.routes.length > 3 ? ", …" : "");
    return [
      ...scene.chargers.badges.map(({ item }) => entry(item.name, `${item.kind} ${item.number}`, () => goToCharger(item), item.number, `${item.kind} ${item.number}`, item.id)),
      ...scene.lines.services.map((route) => entry(route.line, "line", () => (details.showLine(route), fitFocus()), `line ${route.line}`)),
      ...data.depots.map((depot) => entry(depot.name, "depot", () => (scene.goTo(depot.point), details.showDepot(depot)), "depot")),
      ...chargers.filter((item) => !item.built).map((item) => entry(item.name, `candidate ${item.kind}`, () => goToCharger(item), item.id)),
      ...data.stops.map((stop) => entry(stop.name, `stop of ${linesOf(stop)}`, () => (scene.goTo(stop.point), details.showStop(stop)))),
      ...data.vehicles.map((vehicle) => entry(vehicle.id, "vehicle", () => goToVehicle(vehicle), `vehicle ${vehicle.id}`)),
    ];
  }

  // Whole matches come first, then those at the start, then those that hold all the words.
  function search(query) {
    entries ??= allEntries();
    const words = query.split(/\s+/);
    const tests = [
      ({ keys }) => keys.includes(query),
      ({ keys }) => keys.some((key) => key.startsWith(query)),
      ({ text }) => words.every((word) => text.includes(word)),
    ];
    return [...new Set(tests.flatMap((test) => entries.filter(test)))].slice(0, MOST_RESULTS);
  }

  function setOpen(isOpen) {
    list.hidden = !isOpen;
    input.ariaExpanded = isOpen;
  }

  function choose(entry) {
    setOpen(false);
    entry.go();
  }

  function showResults() {
    const rows = found.map((entry, index) => {
      const row = Object.assign(element("li"), { id: `found-${index}`, dir: "ltr", role: "option", ariaSelected: index === marked, onclick: () => choose(entry) });
      row.append(element("span", entry.name), element("small", entry.kind));
      return row;
    });
    list.replaceChildren(...(rows.length ? rows : [element("li", "Nothing has that name.", "quiet")]));
    input.setAttribute("aria-activedescendant", rows[marked]?.id ?? "");
    setOpen(Boolean(plain(input.value)));
  }

  input.oninput = input.onfocus = () => {
    [found, marked] = [plain(input.value) ? search(plain(input.value)) : [], 0];
    showResults();
  };
  input.onblur = () => setOpen(false);
  list.onmousedown = (event) => event.preventDefault(); // or the list would close before the click
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Enter" && found[marked]) choose(found[marked]);
    if (!step || !found.length) return;
    event.preventDefault();
    marked = (marked + step + found.length) % found.length;
    showResults();
  };
  for (const each of document.querySelectorAll("[data-charger]")) each.onclick = () => goToCharger(scene.chargers.badges[each.dataset.charger - 1].item);
  scene.putOnMap(holder);
}
