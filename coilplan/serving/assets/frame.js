// The scenario's own map.html, with this page's buttons and marks put into it through `window.study`.
import { $, button, element, holding } from "./dom.js";

const frame = $("#map");
const CHOICES = { required: "Require", forbidden: "Forbid", candidate: "Optional" };
let shown = null; // the map's hooks, once it has loaded
let marks = null;
let onPlace = null;
let refreshChoices = () => {};

// Keeps the view and the street map as they were, so that two plans can be told apart.
export function showMap(id, hooks) {
  let view = null;
  let tiles = false;
  if (shown) {
    view = [shown.map.getCenter(), shown.map.getZoom()];
    shown.map.eachLayer((layer) => (tiles ||= layer instanceof frame.contentWindow.L.TileLayer));
  }
  shown = null;
  delete frame.dataset.scenario;
  frame.onload = () => {
    shown = frame.contentWindow.study ?? null;
    if (!shown) return;
    if (view) shown.map.setView([view[0].lat, view[0].lng], view[1], { animate: false });
    if (tiles) shown.showTiles(true);
    marks = frame.contentWindow.L.layerGroup().addTo(shown.map);
    shown.addDetailAction((item) => choices(item, hooks));
    shown.map.getContainer().addEventListener("click", place, true);
    frame.contentWindow.addEventListener("keydown", cancelOnEscape);
    hooks.loaded();
    frame.dataset.scenario = id;
  };
  frame.contentWindow.location.replace(`/scenarios/${encodeURIComponent(id)}/map.html`); // leaves the history alone
}

function choices(item, { statusOf, setStatus }) {
  if (item.status === "existing") return null;
  const row = element("div", "", { className: "choices" });
  Object.assign(row.style, { display: "flex", gap: "6px", margin: "8px 0" });
  const buttons = Object.entries(CHOICES).map(([status, text]) => [status, button(text, () => setStatus(item, status))]);
  refreshChoices = () => {
    for (const [status, own] of buttons) {
      const on = statusOf(item) === status;
      own.setAttribute("aria-pressed", on);
      Object.assign(own.style, { flex: "auto", padding: "6px", font: "inherit", cursor: "pointer", borderRadius: "5px", border: "1px solid #0072b2" });
      Object.assign(own.style, { background: on ? "#0072b2" : "#fff", color: on ? "#fff" : "#0072b2" });
    }
  };
  refreshChoices();
  return holding(row, ...buttons.map(([, own]) => own));
}

export function markChanges(changes) {
  shown?.markChanges(changes);
}

// Places that the next run will have, and this map has not: [[latitude, longitude], label].
export function markDraft(places) {
  refreshChoices();
  if (!shown) return;
  marks.clearLayers();
  for (const [point, label] of places) {
    const style = { radius: 8, color: "#1f2937", weight: 2, dashArray: "3 3", fillColor: "#fde047", fillOpacity: 1, interactive: false, className: "draft" };
    frame.contentWindow.L.circleMarker([...point], { ...style, pane: "markerPane" })
      .bindTooltip(frame.contentDocument.adoptNode(element("bdi", label)), { permanent: true, direction: "top", offset: [0, -8] })
      .addTo(marks);
  }
}

// The next click on the map goes to `then`, as latitude and longitude. Without arguments, it stops waiting.
export function askForPlace(question, then) {
  onPlace = then;
  $("#placing").hidden = !then;
  $("#placing span").textContent = question ?? "";
  if (shown) shown.map.getContainer().style.cursor = then ? "crosshair" : "";
}

function place(event) {
  if (!onPlace || event.target.closest(".leaflet-control, #find, #player") || shown.map.dragging.moved()) return;
  event.stopPropagation(); // or a charger under the click would open
  const { lat, lng } = shown.map.mouseEventToLatLng(event).wrap();
  const then = onPlace;
  askForPlace();
  then(Number(lat.toFixed(6)), Number(lng.toFixed(6)));
}

function cancelOnEscape(event) {
  if (event.key === "Escape") askForPlace();
}

addEventListener("keydown", cancelOnEscape);
$("#placing button").onclick = () => askForPlace();
