// Lets the reader tick products on and off. The sums are those of planning/uncertainty/ensemble.py.

const ARRAYS = {
  u1: Uint8Array,
  u2: Uint16Array,
  i2: Int16Array,
  i4: Int32Array,
  f4: Float32Array,
  f8: Float64Array,
};

function unpack(_key, value) {
  if (!value || value.base64 === undefined) return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new ARRAYS[value.dtype](bytes.buffer);
}

const data = JSON.parse(document.getElementById("models").textContent, unpack);
const N = data.nProducts;
const sum = (values) => values.reduce((total, value) => total + value, 0);

// ---- The models. A part of a blend adds its weighted share of every product to `shares`. ----

function addLogit(logit, assortment, shares) {
  const utilities = logit.utilities.map((utility, product) => {
    if (!assortment[product]) return -Infinity;
    for (let other = 0; logit.effects && other < N; other++) {
      if (!assortment[other]) utility += logit.effects[product * N + other];
    }
    return utility;
  });
  const top = Math.max(0, ...utilities);
  const pulls = utilities.map((utility) => Math.exp(utility - top));
  const total = Math.exp(-top) + sum(pulls);
  pulls.forEach((pull, product) => (shares[product] += (logit.weight * pull) / total));
}

// Answer 2 p says that product p is absent, and 2 p + 1 that it is present.
function addForest(forest, assortment, shares) {
  const { parents, answers, states, bought, flows, weight } = forest;
  const arrived = new Uint8Array(parents.length);
  arrived[0] = 1;
  for (let state = 1; state < parents.length; state++) {
    const answer = answers[state];
    arrived[state] = arrived[parents[state]] & ~(assortment[answer >> 1] ^ answer);
  }
  for (let k = 0; k < flows.length; k++) {
    if (arrived[states[k]]) shares[bought[k]] += weight * flows[k];
  }
}

// The page holds each pair's likeness once: as it is, or in whole steps of its logarithm.
for (const { byStore } of data.members.filter((model) => model.byStore)) {
  byStore.likeness = new Float32Array(N * N);
  for (let i = 0, pair = 0; i < N; i++) {
    for (let j = i + 1; j < N; j++, pair++) {
      const value = byStore.pairs ? byStore.pairs[pair] : Math.exp(data.step * byStore.steps[pair]);
      byStore.likeness[i * N + j] = byStore.likeness[j * N + i] = value;
    }
  }
}

// The formula of models/second_choices.py, with this store's utilities.
function attributeShares({ utilities, likeness, walk }, store, assortment) {
  const pulls = Float64Array.from(utilities.subarray(store * N, (store + 1) * N), Math.exp);
  const total = sum(pulls);
  const first = pulls.map((pull) => pull / total);
  const rivals = new Float64Array(N).fill(1e-150);
  const offeredRivals = new Float64Array(N);
  for (let i = 0; i < N; i++) {
    for (let j = 0; j < N; j++) {
      const weight = likeness[i * N + j] * first[j];
      rivals[i] += weight;
      offeredRivals[i] += weight * assortment[j];
    }
  }
  const typical = sum(first.map((share, i) => share * rivals[i]));
  const growth = new Float64Array(N).fill(1);
  for (let i = 0; i < N; i++) {
    if (assortment[i]) continue;
    const leaving = walk[i] * Math.sqrt(rivals[i] * typical);
    const rate = (first[i] * (1 - walk[i])) / (leaving + (1 - walk[i]) * offeredRivals[i]);
    for (let j = 0; j < N; j++) growth[j] += rate * likeness[i * N + j];
  }
  return pulls.map((pull, j) => (assortment[j] * pull * growth[j]) / (1 + total));
}

function baseShares(model, store, assortment) {
  if (model.byStore) return attributeShares(model.byStore, store, assortment);
  const shares = new Float64Array(N);
  for (const part of model.parts) (part.flows ? addForest : addLogit)(part, assortment, shares);
  return shares;
}

// What one model expects these stores to sell and to earn in one period. Only the whole chain
// pays listing fees.
function outcome(model, stores, assortments) {
  const known = new Map(); // many stores have the same assortment
  const units = new Float64Array(N);
  let earnings = 0;
  for (const store of stores) {
    const row = store * N;
    const assortment = assortments.subarray(row, row + N);
    const key = model.byStore ? store : assortment.join("");
    if (!known.has(key)) known.set(key, baseShares(model, store, assortment));
    const shares = known.get(key);
    const pulls = shares.map((share, product) => share * model.weights[row + product]);
    const scale = model.customers[store] / (Math.max(1 - sum(shares), 0) + sum(pulls));
    for (let product = 0; product < N; product++) {
      units[product] += scale * pulls[product];
      earnings += scale * pulls[product] * data.margins[row + product];
      earnings -= assortment[product] * data.fixedCosts[row + product];
    }
  }
  if (stores.length === data.nStores) {
    for (let product = 0; product < N; product++) {
      if (stores.some((store) => assortments[store * N + product])) earnings -= data.fees[product];
    }
  }
  return { units, earnings };
}

// The central model's gain, and the 90% interval from the replicates' distance to it.
function estimate(before, after) {
  // Each model's change is a part of its own total, unless the totals differ by factors.
  const central = before[0].earnings;
  const isSteady = before.every((old) => Math.abs(old.earnings - central) < Math.abs(central) / 2);
  const gains = before.map(
    (old, k) => (after[k].earnings - old.earnings) / Math.abs(isSteady ? old.earnings : central),
  );
  const [gain, ...others] = gains;
  const variance = sum(others.map((other) => (other - gain) ** 2)) / others.length;
  const margin = data.ninety * Math.sqrt(variance);
  // An end passes the most extreme model by at most three quarters of that model's value.
  const [lowest, highest] = [Math.min(...gains), Math.max(...gains)];
  const low = Math.max(gain - margin, lowest - 0.75 * Math.abs(lowest), Math.min(-1, lowest));
  return { gain, low, high: Math.min(gain + margin, highest + 0.75 * Math.abs(highest)) };
}

// ---- Numbers as planning/wording.py writes them. ----

function digits(value, decimals) {
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en-US", options);
}

function signed(value, text, plus) {
  if (!Number.isFinite(value)) return "n/a";
  return /[1-9]/.test(text) ? (value < 0 ? "-" : plus) + text : text;
}

function digitsFor(...gains) {
  const largest = 100 * Math.max(0, ...gains.filter(Number.isFinite).map(Math.abs));
  return largest > 5e-5 && largest < 0.95 ? Math.min(1 - Math.floor(Math.log10(largest)), 4) : 1;
}

function percent(share, plus = "", decimals = 1) {
  return signed(share, digits(Math.abs(100 * share), decimals) + "%", plus);
}

function rounded(amount) {
  let size = Math.abs(amount);
  if (size >= 1000) size = Number(size.toPrecision(3));
  return digits(size, size >= 10 || size === 0 ? 0 : 2);
}

function money(amount, plus = "") {
  return signed(amount, data.affixes[0] + rounded(amount) + data.affixes[1], plus);
}

// ---- The page. ----

const rows = [...document.querySelectorAll("#try-products tbody tr")];
const tried = { plan: data.plan.slice(), today: data.today.slice() }; // with the reader's ticks
const earlier = []; // what Undo goes back to
const partly = new Map(); // for a start and a product: the stores that had it before it was ticked
const todays = new Map(); // the models' outcomes today, for each choice of stores

// The controls are the only record of what is chosen, so the figures always match them.
function chosen() {
  const where = byId("try-store").value;
  const start = byId("try-start").value;
  const stores = where === "all" ? [...Array(data.nStores).keys()] : [Number(where)];
  return { where, start, stores, assortments: tried[start] };
}

function show() {
  const { where, start, stores, assortments } = chosen();
  const outcomes = (own) => data.members.map((model) => outcome(model, stores, own));
  if (!todays.has(where)) todays.set(where, outcomes(data.today));
  const today = todays.get(where);
  const now = outcomes(assortments);
  const { gain, low, high } = estimate(today, now);
  const decimals = digitsFor(gain, low, high);
  const [lower, upper] = [low, high].map((end) => element("bdi", percent(end, "+", decimals)));
  byId("try-earnings").textContent = money(now[0].earnings);
  byId("try-gain").textContent = percent(gain, "+", decimals);
  byId("try-amount").textContent = money(now[0].earnings - today[0].earnings, "+");
  byId("try-interval")?.replaceChildren(lower, " to ", upper);

  const sharesOf = ({ units }) => units.map((amount) => amount / (sum(units) || 1));
  const shares = sharesOf(now[0]);
  const sharesToday = sharesOf(today[0]);
  const widest = Math.max(...shares, ...sharesToday);
  let nChanged = 0;
  rows.forEach((row, product) => {
    const cells = stores.map((store) => store * N + product);
    const having = sum(cells.map((cell) => assortments[cell]));
    const isChanged = cells.some((cell) => assortments[cell] !== data[start][cell]);
    const tick = row.querySelector("input");
    tick.checked = having === stores.length;
    tick.indeterminate = having > 0 && !tick.checked;
    nChanged += isChanged;
    row.classList.toggle("chosen", isChanged);
    row.querySelector(".having").textContent = tick.indeterminate ? `in ${some(having, "store")}` : "";
    row.querySelector(".share-today").textContent = percent(sharesToday[product]);
    row.querySelector(".share").textContent = percent(shares[product]);
    row.querySelector(".units").textContent = rounded(now[0].units[product]);
    row.querySelector(".meter i").style.width = `${(100 * shares[product]) / widest}%`;
  });
  byId("try-changes").textContent = nChanged ? `You changed ${some(nChanged, "product")}.` : "";
  byId("try-undo").disabled = !earlier.length;
  remember();
}

function some(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function change(edit) {
  const state = chosen();
  earlier.push({ ...state, assortments: state.assortments.slice() });
  edit(state);
  show();
}

// A product that some stores offer goes to all, then to none, and then back to those stores.
function toggle(product, { start, stores, assortments }) {
  const key = `${start} ${product}`;
  const offering = stores.filter((store) => assortments[store * N + product]);
  let next = offering.length === stores.length ? [] : stores;
  if (stores.length > 1 && offering.length && next.length) partly.set(key, offering);
  if (stores.length > 1 && !offering.length) next = partly.get(key) ?? stores;
  for (const store of stores) assortments[store * N + product] = 0;
  for (const store of next) assortments[store * N + product] = 1;
}

rows.forEach((row, product) => {
  row.querySelector("input").addEventListener("change", () => change((x) => toggle(product, x)));
});
byId("try-store").addEventListener("change", show);
byId("try-start").addEventListener("change", show);
byId("try-reset").addEventListener("click", () => {
  partly.clear();
  change(({ start, assortments }) => assortments.set(data[start]));
});
byId("try-undo").addEventListener("click", () => {
  const { where, start, assortments } = earlier.pop();
  tried[start] = assortments;
  byId("try-store").value = where;
  byId("try-start").value = start;
  show();
});
for (const hidden of document.querySelectorAll('#try, nav [href="#try"]')) hidden.hidden = false;

// The browser's history keeps the choices and the ticks, for a reader who leaves and comes back.
const thisPlan = data.plan.join("") + data.today.join(""); // the file may have been written anew

function remember() {
  const { where, start } = chosen();
  try {
    history.replaceState({ where, start, tried, of: thisPlan }, "");
  } catch {
    // A preview in a mail program may have no history.
  }
}

if (history.state?.of === thisPlan) {
  byId("try-store").value = history.state.where;
  byId("try-start").value = history.state.start;
  Object.assign(tried, history.state.tried);
}
addEventListener("hashchange", remember);
addEventListener("pageshow", show);
show();

// A store without a change gets its range once a search shows it.
byId("store-search")?.addEventListener("input", () => {
  for (const tags of document.querySelectorAll(".kept:not([hidden]) .tags:empty")) {
    const first = tags.parentElement.dataset.store * N;
    const offered = rows.filter((_, product) => data.plan[first + product]);
    const names = offered.map((row) => row.querySelector(".product").textContent);
    tags.append("Keep", ...names.flatMap((name) => [" ", element("span", name, "tag")]));
  }
});
