// The box in the panel that tells about whatever was chosen, and the highlight that goes with it.
function makeDetails(scene) {
  const { map, data } = scene;
  const { colours } = data;
  const box = document.getElementById("detail");
  const chooser = document.getElementById("vehicle");
  const actions = [];
  const MOST_CHIPS = 40;
  const highlight = L.polyline([], { ...scene.svgPane("duty", 400), weight: 4.5, className: "duty", interactive: false }).addTo(map);
  const ring = L.circleMarker([0, 0], { ...scene.svgPane("ring", 425), radius: 17, color: colours.accent, weight: 3, fill: false, interactive: false });

  // A small chart over the day; `draw` gets the two scales and returns SVG, from numbers only.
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
    holder.innerHTML = `<svg viewBox="0 0 276 104">${svg}${draw(x, y)}<path class="cursor" d="M38 4V90" stroke="#1f2937" visibility="hidden"/></svg>`;
    return holder;
  }

  function chips(title, buttons) {
    const row = element("p", `${title} `, "quiet chips");
    const rest = buttons.slice(MOST_CHIPS);
    const more = button(`and ${rest.length} more`, () => more.replaceWith(...rest));
    row.append(...buttons.slice(0, MOST_CHIPS), ...(rest.length ? [more] : []));
    return row;
  }

  function lineChips(routes) {
    return chips("Lines:", routes.map((route) => {
      const chip = button(route.line, () => showLine(route));
      chip.style.borderLeft = `5px solid ${route.colour}`;
      return chip;
    }));
  }

  // `focus` may hold a point to ring, and a vehicle or a route whose ways stand out.
  function setFocus(focus) {
    scene.focus = focus;
    const shapes = [...new Set(focus.ways ?? [])].map((way) => scene.ways[way].map(toLatLng));
    highlight.setStyle({ color: focus.route?.colour ?? colours.accent }).setLatLngs(shapes);
    map.getContainer().classList.toggle("focused", Boolean(focus.ways));
    if (focus.point) ring.setLatLng(focus.point).addTo(map);
    else ring.remove();
    chooser.value = focus.vehicle ? data.vehicles.indexOf(focus.vehicle) : "";
    map.fire("study:focus");
  }

  function close() {
    box.hidden = true;
    setFocus({});
  }

  function show(title, item, focus, ...extras) {
    const facts = element("dl");
    for (const [name, value] of item.facts ?? []) facts.append(element("dt", name), element("dd", value));
    const closer = Object.assign(button("×", close, "close"), { ariaLabel: "Close" });
    box.replaceChildren(closer, element("h2", title), element("p", item.about, "quiet"), facts, ...extras);
    box.hidden = false;
    setFocus(focus);
    // Not scrollIntoView, which would also scroll a page that holds the map in a frame.
    const panel = box.parentElement;
    const [own, outer] = [box.getBoundingClientRect(), panel.getBoundingClientRect()];
    panel.scrollTop += Math.min(own.top - outer.top - 8, Math.max(0, own.bottom - outer.bottom + 8));
  }

  function loadOf(place) {
    if (!place.load) return [];
    const [first, last] = data.span;
    const top = Math.max(1, ...place.load);
    const width = (last - first) / place.load.length;
    const bars = (x, y) => place.load.map((kw, i) => `V${y(kw)}H${x(first + (i + 1) * width)}`).join("");
    const users = new Set(place.vehicles);
    const buttons = data.vehicles.filter(({ id }) => users.has(id)).map((vehicle) => button(vehicle.id, () => showVehicle(vehicle)));
    return [
      element("p", `Power from the grid (kW, means over ${Math.round(width / 60)} minutes)`, "quiet"),
      chart(top, [0, top], (x, y) => `<path class="use" d="M${x(first)} ${y(0)}${bars(x, y)}V${y(0)}z" fill="${place.id ? colours.site : colours.plug}"/>`),
      chips(buttons.length ? "Used by:" : "No vehicle uses it.", buttons),
    ];
  }

  function showCharger(item) {
    const added = actions.map((action) => action(item)).filter(Boolean);
    const about = item.built || !scene.hasPlan ? item.about : `${item.about}; not built`;
    show(item.name, { ...item, about }, { point: item.point, charger: item }, ...added, ...loadOf(item), element("p", `Id: ${item.id}`, "quiet"));
    if (item.built) box.querySelector("h2").before(element("span", item.number, `number ${item.kind}`));
  }

  function showDepot(depot) {
    show(depot.name, depot, { point: depot.point }, ...loadOf(depot));
  }

  function showVehicle(vehicle) {
    const extras = [];
    if (vehicle.kwh) {
      const [low, high, full] = vehicle.limits;
      const plugs = vehicle.charges.filter((charge) => charge.number === PLUG);
      const line = (x, y) => vehicle.times.map((time, i) => `${x(time)},${y(vehicle.kwh[i])}`).join(" ");
      const plugged = (x) => plugs.map(({ start, end }) => `<path class="plugged" d="M${x(start)} 8H${x(end)}V86H${x(start)}z" fill="${colours.plug}" opacity="0.25"/>`).join("");
      extras.push(
        Object.assign(element("p", "", "now"), { ariaLive: "off" }),
        element("p", "Charge (kWh) between its limits" + (plugs.length ? "; green: on its plug" : ""), "quiet"),
        chart(full, [low, high], (x, y) => `${plugged(x)}<polyline class="curve" points="${line(x, y)}" fill="none" stroke="${colours.accent}" stroke-width="1.8"/>`),
      );
    }
    show(`Vehicle ${vehicle.id}`, vehicle, { vehicle, ways: scene.days.legsOf(vehicle).ways }, ...extras);
  }

  function showLine(route) {
    const index = data.routes.indexOf(route);
    const stops = data.stops.filter((stop) => stop.routes.includes(index));
    const buttons = scene.days.vehiclesOn(route).map((vehicle) => button(vehicle.id, () => showVehicle(vehicle)));
    const facts = [["Stops", stops.length], ...(buttons.length ? [["Vehicles", buttons.length]] : [])];
    show(`Line ${route.line}`, { facts }, { route, ways: route.ways, stops }, ...(buttons.length ? [chips("Run by:", buttons)] : []));
  }

  function showStop(stop) {
    const item = { about: `Stop with ${counted(stop.departures, "departure")}` };
    show(stop.name, item, { point: stop.point, stops: [stop] }, lineChips(stop.routes.map((index) => data.routes[index])));
  }

  function showStreet(routes, point) {
    if (routes.length === 1) showLine(routes[0]);
    else show(`${routes.length} lines share this street`, {}, { point }, lineChips(routes));
  }

  // Marks the played time in the open chart.
  function showTime(time) {
    const [first, last] = data.span;
    const cursor = box.querySelector(".cursor");
    cursor?.setAttribute("visibility", time === null ? "hidden" : "visible");
    cursor?.setAttribute("transform", `translate(${(222 * (time - first)) / (last - first)})`);
    const now = box.querySelector(".now");
    if (now && scene.focus.vehicle) now.textContent = time === null ? "" : scene.days.describe(scene.focus.vehicle, time);
  }

  data.vehicles.forEach((vehicle, index) => chooser.add(new Option(`Vehicle ${vehicle.id}` + (vehicle.about ? ` (${vehicle.about})` : ""), index)));
  chooser.onchange = () => (chooser.value ? showVehicle(data.vehicles[chooser.value]) : close());
  return { actions, show, close, showCharger, showDepot, showVehicle, showLine, showStop, showStreet, showTime };
}
