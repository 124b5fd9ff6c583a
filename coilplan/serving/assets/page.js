// Ties the form, the result and the map to the server.
import { $, element } from "./dom.js";
import { DEPOT, addSite, drawFields, drawPlaces, moveDepot, showErrors, sitesOf, statusKey } from "./form.js";
import { askForPlace, markChanges, markDraft, showMap } from "./frame.js";
import { changesOf, drawResult } from "./result.js";

const POLL_MS = 100;
const narrow = matchMedia("(max-width: 1099.98px)");
let study, scenario, rival, draft;
let drafts = new Map(); // by scenario: what was changed there and not run yet
let running = false;

const find = (id) => study.scenarios.find((own) => own.id === id);
const canonical = (settings) => JSON.stringify(Object.entries(settings).sort(([a], [b]) => (a < b ? -1 : 1)));
const isEdited = () => canonical(draft.settings) !== canonical(scenario.settings);

// Throws the messages by field.
async function ask(method, path, body) {
  const headers = { "X-Coilplan-Token": $("meta[name=token]").content, "Content-Type": "application/json" };
  let answer;
  try {
    answer = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
  } catch {
    throw { "": "The server does not answer. Start `coilplan serve` again and reload; your changes are kept." };
  }
  const content = await answer.json();
  if (!answer.ok) throw content.errors;
  return content;
}

// A handler whose failure shows on the page.
const reporting = (work) => async (event) => {
  try {
    await work(event);
  } catch (errors) {
    const slot = showErrors(errors instanceof Error ? { "": `The page failed (${errors.message}). Reload it.` } : errors);
    if (!slot) return;
    showTab("change");
    $("#status").textContent = "Nothing was run. Correct what is marked in red.";
    slot.scrollIntoView({ block: "center" });
    document.getElementById(slot.dataset.error)?.focus({ preventScroll: true });
  }
};

function showTab(name) {
  const tab = name === "map" && !narrow.matches ? "change" : name;
  if (tab !== document.body.dataset.tab) $("aside").scrollTop = 0;
  document.body.dataset.tab = tab;
  for (const own of document.querySelectorAll("nav button")) own.setAttribute("aria-pressed", own.dataset.tab === tab);
}

// Drafts outlive a reload, and a restart of the server.
function changed() {
  const edited = [...drafts].filter(([id, own]) => find(id) && canonical(own.settings) !== canonical(find(id).settings));
  sessionStorage.setItem(study.folder, JSON.stringify({ shown: scenario.id, drafts: edited }));
  const sites = sitesOf(study, draft).filter((site) => !Object.hasOwn(scenario.names, site.id));
  const isMoved = JSON.stringify(draft.settings[DEPOT]) !== JSON.stringify(scenario.settings[DEPOT]);
  const depots = (isMoved && draft.settings[DEPOT]) || [];
  markDraft([...sites.map((site) => [[site.lat, site.lon], site.name]), ...depots.map((point) => [point, "Depot"])]);
  if (!running) $("#status").textContent = isEdited() ? "Run to see what your changes do." : "";
}

function redrawPlaces() {
  drawPlaces(study, draft, scenario.names, changed, redrawPlaces);
  changed();
}

function compareWith(id) {
  rival = find(id)?.rows.length && scenario.rows.length && id !== scenario.id ? find(id) : null;
  drawResult(study, scenario, rival);
  markChanges(changesOf(scenario, rival));
}

function show(id) {
  scenario = find(id) ?? study.scenarios[0];
  if (!drafts.has(scenario.id)) drafts.set(scenario.id, { settings: structuredClone(scenario.settings) });
  draft = drafts.get(scenario.id);
  $("#scenario").value = scenario.id;
  $("#notes").replaceChildren(...scenario.notes.map((note) => element("p", note)));
  $("#kept").textContent = scenario.kept.length ? `Also kept from this plan's run: ${scenario.kept.join(", ")}.` : "";
  askForPlace();
  showErrors({});
  showMap(scenario.id, {
    statusOf: (item) => draft.settings[statusKey(item.id)] ?? item.status,
    setStatus(item, status) {
      const key = statusKey(item.id);
      if (status === item.status && !(key in scenario.settings)) delete draft.settings[key];
      else draft.settings[key] = status;
      if (!narrow.matches) showTab("change");
      redrawPlaces();
    },
    loaded() {
      markChanges(changesOf(scenario, rival));
      redrawPlaces();
    },
  });
  drawFields(study, draft, changed);
  redrawPlaces();
  compareWith(find(scenario.base) ? scenario.base : study.scenarios[0].id);
}

async function load() {
  study = await ask("GET", "/api/study");
  document.title = `${study.name}: scenarios`;
  $("#scenario").replaceChildren(...study.scenarios.map((own) => new Option(own.name, own.id)));
}

// `sent` is what this page asked to run; a page that was opened meanwhile does not know it.
async function follow(job, sent) {
  function setRunning(on) {
    running = $("#run").hidden = on;
    $("#stop").hidden = $("#progress").hidden = !on;
    $("#status").textContent = "";
  }
  setRunning(true);
  try {
    while (job.running) {
      $("#status").textContent = job.text;
      $("#progress").value = job.share;
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      job = await ask("GET", "/api/run");
    }
    if (Object.keys(job.errors ?? {}).length) throw job.errors;
    await load();
  } finally {
    setRunning(false);
  }
  drafts.delete(job.id);
  if (sent) {
    // What was typed during the run moves on to its result.
    const since = drafts.get(sent.base);
    if (since && canonical(since.settings) !== canonical(sent.settings)) drafts.set(job.id, since);
    drafts.delete(sent.base);
    if ($("#name").value === sent.name) $("#name").value = "";
  }
  const focused = document.activeElement.closest("#fields input");
  show(job.id);
  if (focused && isEdited()) document.getElementById(focused.id)?.focus();
  else showTab("result");
}

$("#form").onsubmit = reporting(async (event) => {
  event.preventDefault();
  if (running) return;
  showErrors({});
  const sent = { base: scenario.id, name: $("#name").value, settings: structuredClone(draft.settings) };
  running = true; // before the answer, against a double click
  const job = await ask("POST", "/api/run", sent).finally(() => (running = false));
  await follow(job, sent);
});
$("#stop").onclick = reporting(() => ask("POST", "/api/stop"));
$("#scenario").onchange = () => show($("#scenario").value);
$("#rival").onchange = () => compareWith($("#rival").value);
$("#copy").onclick = reporting(async () => {
  await navigator.clipboard.writeText(scenario.command);
  $("#copy").textContent = "Copied";
});
$("#delete").onclick = reporting(async () => {
  if (!confirm(`Delete "${scenario.name}" with its plan and pages?`)) return;
  await ask("DELETE", `/api/scenarios/${encodeURIComponent(scenario.id)}`);
  drafts.delete(scenario.id);
  await load();
  show(scenario.base);
});

function onPlace(selector, question, change) {
  $(selector).onclick = () => {
    showTab("map");
    askForPlace(question, (lat, lon) => {
      change(lat, lon);
      redrawPlaces();
    });
  };
}
onPlace("#add-site", "Click where the new site is.", (lat, lon) => addSite(study, draft, scenario.names, lat, lon));
onPlace("#move-depot", "Click where the depot is to be.", (lat, lon) => moveDepot(draft, scenario.depots, lat, lon));
for (const own of document.querySelectorAll("nav button")) own.onclick = () => showTab(own.dataset.tab);
narrow.onchange = () => showTab(document.body.dataset.tab);

showTab("map");
reporting(async () => {
  await load();
  const kept = JSON.parse(sessionStorage.getItem(study.folder));
  drafts = new Map(kept?.drafts);
  show(kept?.shown);
  const job = await ask("GET", "/api/run");
  if (job.running) await follow(job);
})();
