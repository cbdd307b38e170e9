// Search, sorting and groups for the long lists. Without scripts, each list shows in full.
"use strict";

const SHOWN_AT_FIRST = 10; // products
const OPEN_GROUPS = 25; // with no more products, the groups start unfolded
const PRINTED_IN_FULL = 100;

const byId = (id) => document.getElementById(id);

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// ---- Searching. ----

// Capitals, accents and the shape of a quote or a dash make no difference.
function plain(text) {
  return text
    .replace(/[‘’‚ʼ´`′]/g, "'")
    .replace(/[“”„″]/g, '"')
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .replace(/\p{Pd}/gu, "-")
    .toLowerCase()
    .trim()
    .replace(/\s+/g, " ");
}

const wordsOf = (text) => text.split(/[^\p{L}\p{N}]+/u).filter(Boolean);

// From 0 for the very name or label, over whole words, to parts of words. No match is Infinity.
function distance(query, row) {
  const text = plain(row.dataset.search);
  const name = plain(row.dataset.name ?? row.dataset.search);
  if (query === name || query === plain(row.dataset.label ?? "")) return 0;
  const packed = text.replace(/(?<=\d) (?=\p{L})/gu, ""); // 500g finds 500 g
  if (!query.split(" ").every((x) => text.includes(x) || packed.includes(x))) return Infinity;
  const hasWords = (own) => wordsOf(query).every((word) => wordsOf(own).includes(word));
  return [hasWords(name), name.startsWith(query), hasWords(text), true].indexOf(true) + 1;
}

// The rows that match, from the best. Equal matches keep their order.
function matching(rows, typed) {
  const query = plain(typed);
  if (!query) return rows;
  const distances = new Map(rows.map((row) => [row, distance(query, row)]));
  const found = rows.filter((row) => distances.get(row) < Infinity);
  return found.sort((a, b) => distances.get(a) - distances.get(b));
}

// Each list's function to draw itself. On paper, a list shows whole whatever was searched for.
const lists = [];
let isPrinting = false;

// ---- A plain list. While it is searched, its matches leave their folds and stand on top. ----

for (const input of document.querySelectorAll("input[data-rows]")) {
  const rows = [...document.querySelectorAll(input.dataset.rows)];
  const list = rows[0].parentElement;
  const folds = [...list.querySelectorAll(":scope > details")];
  const homes = new Map([list, ...folds].map((home) => [home, [...home.children]]));
  const isSpare = (row) => row.matches(".kept");

  function show() {
    const typed = isPrinting ? "" : input.value.trim();
    const found = typed ? matching(rows, typed) : [];
    const shown = new Set(found);
    for (const [home, children] of homes) home.append(...children);
    list.prepend(...found);
    for (const row of rows) row.hidden = typed ? !shown.has(row) : isSpare(row);
    for (const fold of folds) fold.hidden = Boolean(typed);
    const count = found.length ? `${found.length} of ${rows.length} shown.` : "Nothing matches.";
    input.closest(".controls").querySelector(".found").textContent = typed ? count : "";
  }

  input.closest("label").hidden = false;
  input.addEventListener("input", show);
  lists.push(show);
}

// ---- The products. ----

const flowList = byId("flows");
const flows = [...flowList.children];
const [flowSearch, flowOrder, flowGroup] = ["search", "order", "group"].map((x) => byId(`flow-${x}`));
const unfolded = new Map(); // for each group that the reader has clicked: whether it is open
let showsAll = flows.length <= SHOWN_AT_FIRST + 7;

function sortedFlows() {
  const key = flowOrder.value;
  const byName = (a, b) => a.dataset.name.localeCompare(b.dataset.name, "en", { numeric: true });
  if (key === "name") return [...flows].sort(byName);
  return key ? [...flows].sort((a, b) => b.dataset[key] - a.dataset[key]) : flows;
}

// One fold for each value of the chosen attribute: from the best match, or from the largest.
function groupedFlows(rows, isSearched) {
  const groups = new Map();
  for (const row of rows) {
    const value = JSON.parse(row.dataset.groups)[flowGroup.value];
    groups.set(value, [...(groups.get(value) ?? []), row]);
  }
  const units = (some) => some.reduce((total, row) => total + Number(row.dataset.units), 0);
  const ordered = [...groups].sort((a, b) => (isSearched ? 0 : units(b[1]) - units(a[1])));
  return ordered.map(([value, own]) => {
    const share = Math.round((100 * units(own)) / units(flows));
    const products = own.length === 1 ? "1 product" : `${own.length} products`;
    const key = JSON.stringify([flowGroup.value, value, flowSearch.value]);
    const heading = element("summary", `${value}: ${products}, ${share}% of units`);
    const fold = element("details", "", "group");
    fold.open = isPrinting || (unfolded.get(key) ?? rows.length <= OPEN_GROUPS);
    heading.addEventListener("click", () => unfolded.set(key, !fold.open));
    fold.append(heading, ...own);
    return fold;
  });
}

function showFlows() {
  const typed = isPrinting ? "" : flowSearch.value.trim();
  const rows = matching(sortedFlows(), typed);
  const isGrouped = Boolean(flowGroup?.value);
  const most = isGrouped || showsAll ? Infinity : isPrinting ? PRINTED_IN_FULL : SHOWN_AT_FIRST;
  const shown = rows.slice(0, most);
  flowList.replaceChildren(...(isGrouped ? groupedFlows(shown, typed) : shown));
  const count = `${shown.length} of ${flows.length} products shown.`;
  const rest = isPrinting ? " The workbook lists all." : "";
  byId("flow-count").textContent = shown.length < flows.length ? count + rest : "";
  byId("flow-more").textContent = `Show all ${rows.length}`;
  byId("flow-more").hidden = shown.length === rows.length;
}

// A search field also reports a change when it is left. Drawing anew then would lose that click.
flowSearch.addEventListener("input", showFlows);
for (const select of [flowOrder, flowGroup]) select?.addEventListener("change", showFlows);
byId("flow-more").addEventListener("click", () => {
  showsAll = true;
  showFlows();
});
byId("flow-controls").hidden = false;
lists.push(showFlows);

// ---- Going back to the page, and printing it. ----

const showLists = () => lists.forEach((show) => show());
showLists();
addEventListener("pageshow", showLists); // a browser may have filled the controls in again

// On paper nothing can be unfolded. The longest lists are left to the workbook.
addEventListener("beforeprint", () => {
  isPrinting = true;
  showLists();
  for (const details of document.querySelectorAll("details:not(.long)")) details.open = true;
});
addEventListener("afterprint", () => {
  isPrinting = false;
  showLists();
});
