// A scenario's plan beside another's.
import { $, element, holding } from "./dom.js";
import { DEPOT, STATUSES, chargerOf } from "./form.js";

const whole = (value) => Math.round(value).toLocaleString("en-US");
const signed = (value) => (Math.round(value) ? (value > 0 ? "+" : "−") + whole(Math.abs(value)) : "");
const costOf = (scenario) => scenario.rows.find((row) => row.kind === "total").value;
const valueOf = (scenario, row) => scenario.rows.find((own) => own.name === row.name && own.kind === row.kind)?.value ?? 0;

// The ids of the chargers that only one of the two plans builds.
export function changesOf(scenario, rival) {
  const only = (one, other) => (rival ? Object.keys(one.built).filter((id) => !Object.hasOwn(other.built, id)) : []);
  return { added: only(scenario, rival), removed: only(rival, scenario) };
}

function verdict(scenario, rival, currency) {
  const cost = costOf(scenario);
  const proof = (gap) => (gap > 1e-6 ? `within ${(Math.ceil(gap * 1000) / 10).toFixed(1)}% of the cheapest` : "the cheapest");
  const sure = scenario.gap === null ? "It is not known how far this plan is from the cheapest." : `This plan is proven ${proof(scenario.gap)}.`;
  if (!rival) return [`${whole(cost)} ${currency} a year`, sure];
  const change = cost - costOf(rival);
  const stale = scenario.study_digest === rival.study_digest ? "" : "study.toml changed between these two runs, so more may differ than is listed. ";
  if (!Math.round(change)) return ["The same cost a year", stale + sure];
  const percent = (100 * Math.abs(change)) / costOf(rival);
  const share = Number.isFinite(percent) ? ` (${percent < 0.05 ? "under 0.1" : percent.toFixed(1)}%)` : "";
  // The dearer plan might yet be improved by as much as its gap.
  const dearer = change > 0 ? scenario : rival;
  const isProven = dearer.gap !== null && Math.abs(change) > dearer.gap * costOf(dearer);
  const doubt = isProven ? "" : " The difference is not proven: a longer search may close it.";
  const leftOut = { name: "Trips left out", kind: "count" };
  const unlike = valueOf(scenario, leftOut) === valueOf(rival, leftOut) ? "" : "The plans serve different numbers of trips, so their costs do not compare. ";
  return [`${whole(Math.abs(change))} ${currency} a year ${change > 0 ? "more" : "less"}${share}`, stale + unlike + sure + doubt];
}

function table(scenario, rival, kinds, currency) {
  const both = [...scenario.rows, ...(rival?.rows ?? [])].filter((row) => kinds.includes(row.kind));
  const rows = both.filter((row, index) => both.findIndex((other) => other.name === row.name) === index);
  const line = (...cells) => holding(element("tr"), ...cells);
  const head = line(...[`Money in ${currency}`, "This plan", ...(rival ? ["Change"] : [])].map((text) => element("th", text)));
  const body = rows.flatMap((row) => {
    const [now, before] = [valueOf(scenario, row), rival ? valueOf(rival, row) : 0];
    if (!now && !before) return [];
    const change = rival ? [element("td", signed(now - before), { className: "differs" })] : [];
    return line(element("th", row.name, { scope: "row" }), element("td", whole(now)), ...change);
  });
  return [head, ...body];
}

function worded({ key, unit }, text) {
  if (key === "rules.reliability") return Number(text) ? text : "off";
  return text ? `${text} ${unit}` : key === "vehicle.kwh_per_km" ? "the physical model" : "guessed";
}

// What was asked differently, and then what is built differently.
function differences(study, scenario, rival) {
  const nameOf = (id) => [scenario, rival].find((own) => Object.hasOwn(own.names, id))?.names[id] ?? id;
  const lines = [];
  for (const field of study.fields.filter((own) => own.group !== "Search")) {
    const [now, before] = [scenario, rival].map((own) => worded(field, own.settings[field.key] ?? field.text));
    if (now !== before) lines.push([field.label, "", `${before} → ${now}`]);
  }
  for (const key of Object.keys({ ...scenario.settings, ...rival.settings })) {
    if (JSON.stringify(scenario.settings[key]) === JSON.stringify(rival.settings[key])) continue;
    if (key === DEPOT) lines.push(["Depot", "", "moved"]);
    if (chargerOf(key)) lines.push([STATUSES[scenario.settings[key]] ?? "As in the study", nameOf(chargerOf(key)), ""]);
  }
  const { added, removed } = changesOf(scenario, rival);
  for (const id of added) lines.push(["Now built", nameOf(id), `, ${scenario.built[id]}`]);
  for (const id of removed) lines.push(["No longer built", nameOf(id), `, ${rival.built[id]}`]);
  const resized = Object.keys(scenario.built).filter((id) => !added.includes(id) && rival.built[id] !== scenario.built[id]);
  for (const id of resized) lines.push(["Resized", nameOf(id), `, ${rival.built[id]} → ${scenario.built[id]}`]);
  for (const site of scenario.settings["candidates.sites"] ?? []) {
    if (!Object.hasOwn(rival.names, site.id) && !added.includes(site.id)) lines.push(["Not chosen", nameOf(site.id), ""]);
  }
  if (!added.length && !removed.length && !resized.length) lines.push(["", "", "Both plans build the same chargers."]);
  return lines.map(([what, name, rest]) => holding(element("li"), what && element("b", what), element("bdi", name), rest));
}

export function drawResult(study, scenario, rival) {
  const hasPlan = scenario.rows.length > 0;
  $("#no-plan").hidden = hasPlan;
  $("#has-plan").hidden = !hasPlan;
  if (!hasPlan) return;
  const others = study.scenarios.filter((other) => other !== scenario && other.rows.length);
  $("#rival").replaceChildren(new Option("No other plan", ""), ...others.map((other) => new Option(other.name, other.id)));
  $("#rival").value = rival?.id ?? "";
  $("#rival-row").hidden = !others.length;
  const [headline, caveat] = verdict(scenario, rival, study.currency);
  $("#verdict").replaceChildren(element("b", headline), element("span", caveat, { className: "quiet" }));
  $("#hasty").hidden = !scenario.is_hasty;
  $("#changes").replaceChildren(...(rival ? differences(study, scenario, rival) : []));
  $("#figures").replaceChildren(...table(scenario, rival, ["total", "price", "count"], study.currency));
  $("#parts").replaceChildren(...table(scenario, rival, ["part"], study.currency));
  for (const link of document.querySelectorAll("[data-file]")) link.href = `/scenarios/${encodeURIComponent(scenario.id)}/${link.dataset.file}`;
  // An option a line; a selection is copied as the one line that it is.
  $("#command").replaceChildren(...scenario.command.split(/(?=--set )/).map((part) => element("span", part)));
  $("#copy").textContent = "Copy the command";
  $("#delete").hidden = scenario === study.scenarios[0];
}
