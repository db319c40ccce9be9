// The controls show `state`, whose entries are options of `ensemble reduce` as text, and call `choose` to change it.

const combined = new Set(); // caps joined so far, such as "ngc+sgc"
let rangePole = ""; // the pole whose k range the sliders move, or "" for all that have none of their own

function showControls(store, state) {
  const samples = !state.sample ? store.sample : store.sample.includes(state.sample) ? [state.sample] : state.sample.split(",");
  for (const name of samples) if (name.includes("+")) combined.add(name);
  showChips("sample", store.sample, [...new Set([...store.sample, ...combined])], samples);
  byId("combine").hidden = samples.length < 2 || samples.some((name) => /[+*]/.test(name));
  byId("combine").onclick = () => choose({ sample: samples.join("+") });

  const known = store.ell.filter((ell) => !state.wedges || ell % 2 === 0).map(String);
  const ells = state.ells?.split(/[, ]+/) ?? known;
  showChips("ells", known, known, ells);
  byId("ell-max").replaceChildren(...known.map((ell) => new Option(ell)));
  byId("ell-max").value = Math.max(...ells);
  byId("ell-max").onchange = ({ target }) => {
    choose({ ells: target.value === known.at(-1) ? "" : known.filter((ell) => +ell <= +target.value).join() });
  };

  showRanges(store.k, state, state.wedges ? [] : ells);
  for (const name of ["mocks", "mock", "rebin"]) {
    byId(name).value = state[name] ?? (name === "rebin" ? 1 : "");
    byId(name).onchange = ({ target }) => choose({ [name]: target.value.trim() });
  }
  byId("single").hidden = state.view !== "multipoles";
  showWedges(state, ells);
}

// A button for each name. At least one stays pressed, and the default needs no option.
function showChips(option, standard, names, chosen) {
  const focused = [...byId(option).children].indexOf(document.activeElement);
  const chips = names.map((name) => {
    const next = names.filter((other) => chosen.includes(other) !== (other === name));
    const onclick = () => next.length && choose({ [option]: next.join() === standard.join() ? "" : next.join() });
    return make("button", { ariaPressed: String(chosen.includes(name)), onclick }, name);
  });
  byId(option).replaceChildren(...chips);
  chips[focused]?.focus();
}

// The common k range, or that of one of the `poles`. A button for each pole that has its own takes that away.
function showRanges(k, state, poles) {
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
  const others = new Option(own.size ? "the rest" : "all poles", "");
  menu.replaceChildren(others, ...poles.map((ell) => new Option(`ℓ = ${ell}`, ell)));
  menu.value = rangePole;
  menu.onchange = () => {
    rangePole = menu.value;
    showRanges(k, state, poles);
  };

  const chips = [...own].map(([ell, [low, high]]) => {
    const onclick = () => own.delete(ell) && chooseOwn();
    return make("button", { title: "Give this pole the common range", onclick }, `ℓ = ${ell}: ${low} to ${high} ×`);
  });
  byId("pole-ranges").replaceChildren(...chips);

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
function showRange(k, range, change) {
  const bins = [k.findIndex((at) => at >= range[0]), k.findLastIndex((at) => at <= range[1])];
  ["k-min", "k-max"].forEach((id, end) => {
    const [box, slider] = [byId(id), byId(`${id}-slider`)];
    const move = (value) => change(end ? [Math.min(range[0], value), value] : [value, Math.max(range[1], value)]);
    box.value = range[end] ?? "";
    box.onchange = () => move(box.value === "" ? k.at(-end) : +box.value);
    slider.max = Math.max(k.length - 1, 0);
    slider.value = bins[end] < 0 && !end ? slider.max : bins[end];
    slider.oninput = () => move(k[slider.value]);
  });
}

function showWedges(state, ells) {
  const [menu, drop] = [byId("wedges"), byId("drop")];
  if (![...menu.options].some((option) => option.value === (state.wedges ?? ""))) {
    menu.add(new Option(`Wedges at ${state.wedges}`, state.wedges));
  }
  const even = state.ells ? ells.filter((ell) => ell % 2 === 0).join() : "";
  menu.value = state.wedges ?? "";
  menu.onchange = () => choose(menu.value ? { wedges: menu.value, ells: even } : { wedges: "", drop_first_wedge: "" });
  drop.checked = Boolean(state.drop_first_wedge);
  drop.onchange = () => choose({ drop_first_wedge: drop.checked ? "1" : "", wedges: state.wedges ?? "nonuniform", ells: even });
}
