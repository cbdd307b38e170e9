// Search, sorting and groups for the long lists. Without scripts, each list shows in full.
"use strict";

const SHOWN_AT_FIRST = 10; // products
const PRINTED_IN_FULL = 25;

// Capitals and accents make no difference to a search.
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function matcher(input) {
  const words = plain(input.value).split(/\s+/);
  return (row) => words.every((word) => plain(row.dataset.search).includes(word));
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

// ---- A plain search hides the rows that do not match. ----

for (const input of document.querySelectorAll("input[data-rows]")) {
  input.closest("label").hidden = false;
  input.addEventListener("input", () => {
    const matches = matcher(input);
    for (const row of document.querySelectorAll(input.dataset.rows)) {
      row.hidden = !matches(row);
      const fold = row.parentElement.closest("details");
      if (fold) fold.open = Boolean(input.value);
    }
  });
}

// ---- The products. ----

const flowList = document.getElementById("flows");
const flows = [...flowList.children];
const [flowSearch, flowOrder, flowGroup, flowCount, flowMore] = [
  "search",
  "order",
  "group",
  "count",
  "more",
].map((name) => document.getElementById(`flow-${name}`));
let showsAll = flows.length <= SHOWN_AT_FIRST + 7;

function sortedFlows(rows) {
  const key = flowOrder.value;
  const name = (row) => row.querySelector(".name").textContent;
  if (key === "name") return rows.sort((a, b) => name(a).localeCompare(name(b), "en", { numeric: true }));
  return key ? rows.sort((a, b) => b.dataset[key] - a.dataset[key]) : rows;
}

// One fold for each value of the chosen attribute, from the one that sells most.
function groupedFlows(rows) {
  const groups = new Map();
  for (const row of rows) {
    const value = JSON.parse(row.dataset.groups)[flowGroup.value];
    groups.set(value, [...(groups.get(value) ?? []), row]);
  }
  const units = (some) => some.reduce((total, row) => total + Number(row.dataset.units), 0);
  const largestFirst = [...groups].sort((a, b) => units(b[1]) - units(a[1]));
  return largestFirst.map(([value, own]) => {
    const share = Math.round((100 * units(own)) / units(flows));
    const products = own.length === 1 ? "1 product" : `${own.length} products`;
    const fold = document.createElement("details");
    fold.className = "group";
    fold.open = rows.length <= PRINTED_IN_FULL;
    fold.append(element("summary", `${value}: ${products}, ${share}% of units`), ...own);
    return fold;
  });
}

function showFlows() {
  const rows = sortedFlows(flows.filter(matcher(flowSearch)));
  const isGrouped = Boolean(flowGroup?.value);
  const shown = isGrouped || showsAll ? rows : rows.slice(0, SHOWN_AT_FIRST);
  flowList.replaceChildren(...(isGrouped ? groupedFlows(shown) : shown));
  flowCount.textContent = `${shown.length} of ${flows.length} products shown.`;
  flowMore.textContent = `Show all ${rows.length}`;
  flowMore.hidden = shown.length === rows.length;
}

document.getElementById("flow-controls").addEventListener("input", showFlows);
document.getElementById("flow-controls").addEventListener("change", showFlows);
document.getElementById("flow-controls").hidden = false;
flowMore.addEventListener("click", () => {
  showsAll = true;
  showFlows();
});
showFlows();

// On paper nothing can be unfolded. The longest lists are left to the workbook.
addEventListener("beforeprint", () => {
  showsAll ||= flows.length <= PRINTED_IN_FULL;
  if (!flowGroup?.value) showFlows();
  for (const details of document.querySelectorAll("details:not(.long)")) details.open = true;
});
