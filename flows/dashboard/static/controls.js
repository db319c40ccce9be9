// The controls show `state`, whose entries are options of `ensemble reduce` as text, and call `choose` to change it.

const combined = new Set(); // caps joined so far, such as "ngc+sgc"
let rangePole = ""; // the pole whose k range the sliders move, or "" for all that have none of their own
let kaiserLayout = "";
const SYMBOLS = { b1_sigma8: "b₁σ₈", f_sigma8: "fσ₈" };

function showControls(store, state) {
  showSamples(store.sample, state);
  const ells = showPoles(store.ell, state);
  showRanges(store.k, state, ells);
  for (const name of ["mocks", "mock", "rebin"]) {
    byId(name).value = state[name] ?? (name === "rebin" ? 1 : "");
    byId(name).onchange = ({ target }) => choose({ [name]: target.value.trim() });
  }
  byId("single").hidden = state.view !== "multipoles";
  showWedges(state, ells);
  byId("covariance").value = state.covariance === "fitted" ? "fitted" : "";
  byId("covariance").onchange = ({ target }) => choose({ covariance: target.value });
  showModel(state);
}

function showModel(state) {
  byId("model").hidden = state.view !== "fisher";
  const table = state.linear_power;
  byId("table").textContent = table ? `Linear P(k): ${table} ×` : "Choose a table of linear P(k)";
  byId("table").onclick = () => (table ? choose({ linear_power: "" }) : byId("table-file").click());
  byId("table-file").onchange = ({ target }) => sendTable(target.files[0]).then(() => (target.value = ""));
}

// The boxes of Kaiser's parameters, as the server lists them. One that is left empty has the value that it shows.
function showKaiser(parameters, state) {
  const layout = JSON.stringify(parameters.map(({ boxes, can_share }) => [boxes, can_share]));
  if (layout !== kaiserLayout) keepingFocus(() => byId("kaiser").replaceChildren(...parameters.flatMap(kaiserRows)));
  kaiserLayout = layout;
  for (const box of byId("kaiser").querySelectorAll("[type=number]")) {
    if (box !== document.activeElement) box.value = state[box.id] ?? "";
  }
}

function kaiserRows({ name, boxes, can_share, is_shared }) {
  const symbol = SYMBOLS[name];
  const rows = boxes.map(({ key, sample, default: value }) => {
    const onchange = ({ target }) => choose({ [key]: target.value });
    const placeholder = value === null ? "" : Number(value.toPrecision(4));
    const box = make("input", { id: key, type: "number", step: "any", placeholder, onchange, value: state[key] ?? "" });
    box.ariaLabel = `${symbol} ${sample}`;
    return make("label", {}, can_share && sample ? sample : symbol, box);
  });
  const id = `share_${name}`;
  const onchange = ({ target }) => choose({ [id]: target.checked ? "yes" : "no" });
  const share = make("input", { id, type: "checkbox", checked: is_shared, onchange });
  return can_share ? [make("label", {}, `One ${symbol} for all`, share), ...rows] : rows;
}

function showSamples(stored, state) {
  let chosen = stored;
  if (stored.includes(state.sample)) chosen = [state.sample]; // a name may hold a comma
  else if (state.sample) chosen = state.sample.split(",");
  for (const name of chosen) if (name.includes("+")) combined.add(name);
  const offered = [...new Set([...stored, ...combined])];
  showChips("sample", stored, offered, chosen);
  const menu = byId("only");
  const several = chosen.length > 1 && state.sample ? [make("option", { disabled: true }, "several")] : [];
  menu.replaceChildren(...several, new Option("all", ""), ...offered.map((name) => new Option(name, name)));
  menu.selectedIndex = state.sample && chosen.length === 1 ? offered.indexOf(chosen[0]) + 1 : 0;
  menu.onchange = () => choose({ sample: menu.value });
  byId("one-sample").hidden = stored.length < 2;
  const joinsOthers = (name) => /[+*]/.test(name);
  keepingFocus(() => (byId("combine").hidden = chosen.length < 2 || chosen.some(joinsOthers)), menu);
  byId("combine").onclick = () => choose({ sample: chosen.join("+") });
}

// Returns the chosen poles, as text.
function showPoles(stored, state) {
  const offered = stored.filter((ell) => !state.wedges || ell % 2 === 0).map(String);
  const chosen = state.ells?.split(/[, ]+/) ?? offered;
  showChips("ells", offered, offered, chosen);
  const menu = byId("ell-max");
  menu.replaceChildren(...offered.map((ell) => new Option(ell)));
  menu.value = Math.max(...chosen);
  menu.onchange = () => {
    const kept = offered.filter((ell) => Number(ell) <= Number(menu.value));
    choose({ ells: kept.length === offered.length ? "" : kept.join() });
  };
  return chosen;
}

// A button for each name. At least one stays pressed, and the default needs no option.
function showChips(option, standard, names, chosen) {
  const chips = names.map((name) => {
    const toggled = names.filter((other) => (other === name ? !chosen.includes(other) : chosen.includes(other)));
    const onclick = () => {
      const isStandard = toggled.join() === standard.join();
      if (toggled.length) choose({ [option]: isStandard ? "" : toggled.join() });
    };
    return make("button", { id: `${option} ${name}`, ariaPressed: String(chosen.includes(name)), onclick }, name);
  });
  keepingFocus(() => byId(option).replaceChildren(...chips));
}

// The common k range, or that of one of the chosen `ells`. A button for each that has its own takes that away.
function showRanges(k, state, ells) {
  const poles = state.wedges ? [] : ells;
  const limits = (words) => words.map((word) => (word === "inf" ? k.at(-1) : Number(word)));
  const common = state.k_range ? limits(state.k_range.split(" ")) : [k[0], k.at(-1)];
  const own = new Map();
  for (const text of state.pole_ranges?.split(",") ?? []) {
    const [ell, ...words] = text.split(" ");
    own.set(ell, limits(words));
  }
  const chooseOwn = () => choose({ pole_ranges: [...own].map(([ell, range]) => [ell, ...range].join(" ")).join() });

  if (!poles.includes(rangePole)) rangePole = "";
  const menu = byId("range-pole");
  const inUse = [...own].filter(([ell]) => ells.includes(ell)); // the others return with their poles
  const others = new Option(inUse.length ? "the rest" : "all poles", "");
  menu.replaceChildren(others, ...poles.map((ell) => new Option(`ℓ = ${ell}`, ell)));
  menu.value = rangePole;
  menu.onchange = () => {
    rangePole = menu.value;
    showRanges(k, state, ells);
  };

  const chips = inUse.map(([ell, [low, high]]) => {
    const onclick = () => own.delete(ell) && chooseOwn();
    return make("button", { title: "Give this pole the common range", onclick }, `ℓ = ${ell}: ${low} to ${high} ×`);
  });
  keepingFocus(() => byId("pole-ranges").replaceChildren(...chips), menu);

  showRange(k, own.get(rangePole) ?? common, (range) => {
    if (rangePole) {
      own.set(rangePole, range);
      chooseOwn();
    } else {
      const whole = range[0] === k[0] && range[1] === k.at(-1);
      choose({ k_range: whole ? "" : range.join(" ") });
    }
  });
}

// A slider steps through the bins' centres, and pushes the other end along.
function showRange(k, [low, high], change) {
  const firstBin = k.findIndex((centre) => centre >= low);
  const lastBin = k.findLastIndex((centre) => centre <= high);
  const moveLow = (value) => change([value, Math.max(high, value)]);
  const moveHigh = (value) => change([Math.min(low, value), value]);
  showLimit("k-min", k, { value: low, bin: firstBin < 0 ? k.length - 1 : firstBin, whenEmpty: k[0] }, moveLow);
  showLimit("k-max", k, { value: high, bin: lastBin, whenEmpty: k.at(-1) }, moveHigh);
}

// The box and the slider of one end of a range.
function showLimit(id, k, { value, bin, whenEmpty }, move) {
  const box = byId(id);
  box.value = value ?? "";
  box.onchange = () => move(box.value === "" ? whenEmpty : Number(box.value));
  const slider = byId(`${id}-slider`);
  slider.max = Math.max(k.length - 1, 0);
  slider.value = bin;
  slider.oninput = () => move(k[slider.value]);
}

function showWedges(state, ells) {
  const menu = byId("wedges");
  const drop = byId("drop");
  if (![...menu.options].some((option) => option.value === (state.wedges ?? ""))) {
    menu.add(new Option(`Wedges at ${state.wedges}`, state.wedges));
  }
  const even = state.ells ? ells.filter((ell) => ell % 2 === 0).join() : "";
  menu.value = state.wedges ?? "";
  menu.onchange = () => choose(menu.value ? { wedges: menu.value, ells: even } : { wedges: "", drop_first_wedge: "" });
  drop.checked = Boolean(state.drop_first_wedge);
  drop.onchange = () => {
    choose({ drop_first_wedge: drop.checked ? "1" : "", wedges: state.wedges ?? "nonuniform", ells: even });
  };
}
