// The changes that the next run will make. `draft.settings` maps dotted keys to values, as the server takes them.
import { $, button, element, errorSlot, holding } from "./dom.js";

export const SITES = "candidates.sites";
export const DEPOT = "timetable.depot";
export const STATUSES = { candidate: "Optional", required: "Required", forbidden: "Forbidden" };
export const statusKey = (id) => `chargers."${id}".status`;
export const chargerOf = (key) => key.match(/^chargers\."(.+)"\.status$/s)?.[1];

export function drawFields(study, draft, changed) {
  const nodes = [];
  study.fields.forEach((field, index) => {
    if (field.group !== study.fields[index - 1]?.group) nodes.push(element("h2", field.group));
    const input = element("input", "", { id: field.key, value: draft.settings[field.key] ?? field.text, title: field.meaning, autocomplete: "off" });
    if (!field.text) input.placeholder = field.key === "vehicle.kwh_per_km" ? "physical model" : "not set";
    const reset = button("Use that", () => {
      input.value = field.text;
      input.oninput();
    });
    const slot = Object.assign(errorSlot(field.key), { id: `error-${index}` });
    input.setAttribute("aria-describedby", slot.id);
    const row = holding(
      element("div", "", { className: "field" }),
      element("label", field.label, { htmlFor: field.key, title: field.meaning }),
      input,
      element("span", field.unit, { className: "unit" }),
      slot,
      holding(element("p", `The study has ${field.text || "none"}. `, { className: "was quiet" }), reset),
    );
    row.classList.toggle("changed", input.value !== field.text);
    input.oninput = () => {
      if (input.value === field.text) delete draft.settings[field.key];
      else draft.settings[field.key] = input.value;
      row.classList.toggle("changed", input.value !== field.text);
      slot.textContent = "";
      input.ariaInvalid = "false";
      changed();
    };
    nodes.push(row);
  });
  $("#fields").replaceChildren(...nodes);
}

export const sitesOf = (study, draft) => draft.settings[SITES] ?? study.sites;

export function addSite(study, draft, names, lat, lon) {
  const sites = sitesOf(study, draft);
  let number = 1;
  while (Object.hasOwn(names, `new-${number}`) || sites.some((site) => site.id === `new-${number}`)) number++;
  draft.settings[SITES] = [...sites, { id: `new-${number}`, name: `New site ${number}`, lat, lon }];
}

// Of several depots, the nearest one moves.
export function moveDepot(draft, depots, lat, lon) {
  const distances = depots.map((depot) => Math.hypot(depot[0] - lat, (depot[1] - lon) * Math.cos((lat * Math.PI) / 180)));
  const nearest = distances.indexOf(Math.min(...distances));
  draft.settings[DEPOT] = depots.map((depot, index) => (index === nearest ? [lat, lon] : depot));
}

// `changed` is for edits that leave the list as it is, so that a field keeps the focus; `redraw` for the others.
export function drawPlaces(study, draft, names, changed, redraw) {
  const settings = draft.settings;
  const sites = sitesOf(study, draft);
  const added = sites.filter((site) => !study.sites.some((own) => own.id === site.id));

  function chooser(id, name) {
    const select = element("select", "", { ariaLabel: `Status of ${name}` });
    for (const [value, text] of Object.entries(STATUSES)) select.add(new Option(text, value));
    select.value = settings[statusKey(id)] ?? "candidate";
    select.onchange = () => {
      settings[statusKey(id)] = select.value;
      changed();
    };
    return select;
  }

  function undo(text, ...keys) {
    return button(text, () => {
      for (const key of keys) delete settings[key];
      redraw();
    });
  }

  const rows = added.map((site) => {
    const name = element("input", "", { value: site.name, maxLength: 80, dir: "auto", ariaLabel: "Name of the new site" });
    name.oninput = () => {
      site.name = name.value;
      changed();
    };
    const remove = button("Remove", () => {
      settings[SITES] = sites.filter((other) => other !== site);
      if (added.length === 1) delete settings[SITES];
      delete settings[statusKey(site.id)];
      redraw();
    });
    return [name, chooser(site.id, site.name), remove];
  });
  for (const key of Object.keys(settings)) {
    const id = chargerOf(key);
    if (!id || added.some((site) => site.id === id)) continue;
    const name = Object.hasOwn(names, id) ? names[id] : id;
    rows.push([element("bdi", name), chooser(id, name), undo("Undo", key), errorSlot(key)]);
  }
  if (settings[DEPOT]) rows.push([element("span", "The depot is moved"), undo("Undo", DEPOT)]);
  $("#places").replaceChildren(...rows.map((row) => holding(element("li"), ...row)));
}

// Each message goes beside its field. Returns the first such place in the form, if there is one.
export function showErrors(errors) {
  const slots = [...document.querySelectorAll("[data-error]")];
  const homeless = Object.keys(errors).filter((key) => !key || !slots.some((slot) => slot.dataset.error === key));
  for (const slot of slots) {
    const key = slot.dataset.error;
    slot.textContent = key ? (errors[key] ?? "") : homeless.map((own) => errors[own]).join("\n");
    const input = key && document.getElementById(key);
    if (input) input.ariaInvalid = String(key in errors);
  }
  return slots.find((slot) => slot.textContent && slot.closest("form"));
}
