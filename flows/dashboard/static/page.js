// Asks the server for the visible view: at once when a control moves, and every second for news of the store.
// A report holds its views, and asks nobody.

const { choice, report } = JSON.parse(byId("start").textContent);
const token = new URLSearchParams(location.search).get("token");
const tabs = [...document.querySelectorAll("nav button")];
const remembered = Object.fromEntries(new URLSearchParams(report ? "" : location.hash.slice(1)));
let state = remembered.view ? remembered : { view: report ? "multipoles" : "progress", ...choice };
let shown = { state: null, version: "", store: null };
let pending = null; // the request that is under way: when it began, and how to give it up
let trueAt = null; // when the numbers on the page were last known to be the store's
let timer;

const PATIENCE = 4000; // ms, after which an answer is overdue
const LONGEST_REST = 5000; // ms between an answer and the next request
const NO_ANSWER = "The dashboard does not answer, so this page is out of date. Check it and its SSH tunnel.";

function choose(changes) {
  const entries = Object.entries({ ...state, ...changes });
  state = Object.fromEntries(entries.filter(([, value]) => value)); // an empty value is the default
  if (!report) history.replaceState(null, "", `#${new URLSearchParams(state)}`);
  for (const tab of tabs) tab.ariaSelected = String(tab.value === state.view);
  if (shown.store) showControls(shown.store, state);
  document.body.classList.add("busy");
  refresh();
}

function showMock(mock) {
  if (!report || report.views[`multipoles ${mock}`]) choose({ view: "multipoles", mock: String(mock) });
  else complain("A report holds only the mocks with the highest χ². The dashboard itself shows any mock.");
}

function complain(text, id = "problem") {
  if (byId(id).textContent !== text) Object.assign(byId(id), { textContent: text, hidden: !text });
}

async function ask(route, query, options) {
  const response = await fetch(`${route}?${new URLSearchParams({ ...query, token })}`, options).catch(() => {
    throw new Error(NO_ANSWER);
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

// The `view` is null if the store is still at the version `seen`. A `quick` one may be partial.
async function answerTo(asked, seen, quick) {
  if (report) return { view: report.views[`${asked.view} ${asked.mock}`] ?? report.views[asked.view] };
  const response = await ask("view", { ...asked, seen, quick: quick ? "1" : "" }, { signal: pending.control.signal });
  pending.isArriving = true;
  return response.json();
}

// One request at a time: choices made meanwhile collapse into the latest.
async function refresh() {
  if (pending) return;
  clearTimeout(timer);
  pending = { began: Date.now(), control: new AbortController() };
  const asked = state;
  const same = asked === shown.state;
  try {
    const { view, age } = await answerTo(asked, same ? shown.version : "", !same);
    const answeredAt = Date.now();
    if (!same || shown.failed) complain("");
    if (view && asked.view === state.view) {
      showStore(view.store);
      showKaiser(view.kaiser, state);
      byId("downloads").hidden = Boolean(report) && !reportedDownload(asked.view);
      // The next poll completes a partial view, unless a control has moved by then.
      shown = { state: asked, version: view.partial ? "" : view.version, store: view.store };
      await showView(view, same);
    }
    if (asked === shown.state) trueAt = answeredAt - 1000 * age;
    shown.failed = false;
  } catch (error) {
    complain(error.message);
    if (!same) await showView({ figures: [], cards: [], warnings: [], notes: [], command: "" });
    shown = { ...shown, state: same ? asked : null, failed: true };
  }
  const took = Date.now() - pending.began;
  pending = null;
  complain("", "delay");
  showAge();
  if (asked !== state) return refresh();
  document.body.classList.remove("busy");
  const rest = same ? Math.min(4 * took, LONGEST_REST) : 0; // so that following a live run leaves it the cores
  if (!report) timer = setTimeout(poll, Math.max(1000, rest));
}

function poll() {
  if (document.hidden) timer = setTimeout(poll, 1000);
  else refresh();
}

// Every second, whatever the server does: count the age, and find out why an answer is overdue.
async function watch() {
  const request = pending;
  if (request && Date.now() - request.began > PATIENCE) {
    const asking = ask("working", {}, { signal: AbortSignal.timeout(PATIENCE / 2) });
    const isWorking = await asking.then((response) => response.json()).catch(() => null);
    if (request === pending) {
      const slow = "The dashboard is slow to answer, so this page may be out of date. A fit or a busy disk does that.";
      complain(isWorking === null ? NO_ANSWER : slow, "delay");
      if (isWorking === false && !request.isArriving) request.control.abort(); // it was lost, so the next poll repeats it
    }
  }
  showAge();
  setTimeout(watch, 1000);
}

function showAge() {
  document.body.classList.toggle("stale", Boolean(shown.failed) || !byId("delay").hidden);
  if (report || trueAt === null) return;
  const seconds = Math.round((Date.now() - trueAt) / 1000);
  const [count, unit] = seconds < 120 ? [seconds, "s"] : seconds < 7200 ? [seconds / 60, "min"] : [seconds / 3600, "h"];
  byId("age").textContent = seconds < 3 ? "up to date" : `${Math.floor(count)} ${unit} old`;
}

function reportedDownload(view) {
  return report.downloads[view === "wedges" ? "wedges" : "covariance"];
}

function showStore(store) {
  const axes = (of) => JSON.stringify([of?.sample, of?.ell, of?.k]);
  if (axes(store) !== axes(shown.store)) showControls(store, state);
  const live = store.running && !report;
  document.title = `${store.name} · ensemble`;
  byId("store").textContent = store.name;
  byId("controls").disabled = Boolean(report) || !store.k.length;
  byId("state").textContent = live ? `Running: ${store.state}` : store.state;
  byId("state").className = live ? "live" : "";
}

async function download(format) {
  try {
    const query = { ...shown.state, format };
    const held = report && new Blob([decode(reportedDownload(query.view))]);
    const blob = held || (await (await ask("download", query)).blob());
    saveAs(blob, `covariance.${format}`);
  } catch (error) {
    complain(error.message);
  }
}

async function sendTable(file) {
  try {
    if (file.size > 5e6) throw new Error(`${file.name} is too large for a table of k and P.`);
    await ask("table", { name: file.name }, { method: "POST", body: file });
    choose({ linear_power: file.name });
  } catch (error) {
    complain(error.message);
  }
}

for (const tab of tabs) tab.onclick = () => choose({ view: tab.value });
for (const button of byId("downloads").children) {
  button.onclick = () => download(button.value);
  button.hidden = Boolean(report) && button.value !== "nc";
}
byId("fold").onclick = ({ target }) => (target.ariaExpanded = String(target.ariaExpanded !== "true"));
byId("copy").onclick = () => navigator.clipboard.writeText(byId("command").textContent);
byId("reset").onclick = () => {
  state = { view: state.view };
  rangePole = "";
  choose({});
};
if (report) {
  byId("age").textContent = report.date.split(" ")[0];
  const textContent = `This report of ${report.date} shows one choice. Its controls are fixed.`;
  Object.assign(byId("frozen"), { textContent, hidden: false });
} else {
  watch();
}
choose({});
