// A view's figures and cards as elements. Strings only ever become text nodes, never markup.

const byId = (id) => document.getElementById(id);

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Run what replaces elements, and give the focus to the heir of the one that had it: that with the same id.
function keepingFocus(replace, fallback) {
  const old = document.activeElement;
  replace();
  const isShown = (element) => element?.getClientRects().length;
  if (!isShown(old)) [byId(old.id), fallback].find(isShown)?.focus({ preventScroll: true });
}

// Text in backticks is a command.
function prose(text, className = "") {
  const pieces = text.split(/`(ensemble [^`]*)`/); // every second one is a command
  const nodes = pieces.map((piece, index) => (index % 2 ? make("code", {}, piece) : piece));
  return make("p", { className }, ...nodes);
}

// The elements between a card's title and its text, by its kind.
const BODIES = {
  sentence: () => [],
  bar: (card) => {
    const parts = card.parts.map(([count, colour]) => make("div", { style: `flex: ${count}; background: ${colour}` }));
    return [make("div", { className: "parts" }, ...parts)];
  },
  table: (card) => {
    const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
    const rows = card.rows.map((cells) => row("td", cells));
    card.mocks?.forEach((mock, index) => {
      const onkeydown = (event) => {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        showMock(mock);
      };
      Object.assign(rows[index], { id: `mock ${mock}`, tabIndex: 0, onclick: () => showMock(mock), onkeydown });
    });
    const table = make("table", { className: card.prose ? "prose" : "" }, row("th", card.header), ...rows);
    return [make("div", { className: "rows" }, table)];
  },
  plot: (card, keepZoom) => {
    const keys = (card.legend ?? []).map(([label, colour, mark]) =>
      make("span", {}, make("i", { className: mark, style: `color: ${colour}` }), label),
    );
    return [plotTools(card), make("div", { className: "legend" }, ...keys), plotElement(card, keepZoom)];
  },
};

// Buttons that switch each axis between linear and logarithmic, and that save the plot.
function plotTools(card) {
  const switches = (card.ticks ? [] : ["x", "y"]).map((axis) => {
    const onclick = async ({ target }) => {
      const old = plots.get(card.name).element;
      target.ariaPressed = String(toggleLog(card, axis));
      old.replaceWith(plotElement(card, false));
      await drawPlots();
    };
    const id = `${card.name} ${axis}`;
    return make("button", { id, value: axis, ariaPressed: String(isLog(card, axis)), onclick }, `log ${axis}`);
  });
  const onclick = async () => saveAs(await pictureOf(card), `${card.name.replace(/\W+/g, "_")}.png`);
  const save = make("button", { id: `${card.name} save`, value: "save", onclick }, "Save");
  return make("div", { className: "tools" }, ...switches, save);
}

function saveAs(blob, name) {
  const link = make("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

function cardElement(card, keepZoom) {
  const title = card.title ? [make("h3", {}, card.title)] : [];
  const body = BODIES[card.kind](card, keepZoom);
  const text = card.text ? [prose(card.text)] : [];
  const tools = card.kind === "plot" ? [body.shift()] : []; // they float beside the title
  return make("section", { className: `card ${card.kind}` }, ...tools, ...title, ...body, ...text);
}

async function showView(view, keepZoom) {
  const scrolled = () => [document.querySelector("main"), ...document.querySelectorAll(".rows")];
  const positions = keepZoom ? scrolled().map((element) => element.scrollTop) : [];
  const figures = view.figures.map(([label, value]) => make("div", {}, make("dt", {}, label), make("dd", {}, value)));
  const columns = view.cards.map((card) => {
    const stack = [card, ...(card.below ?? [])].map((each) => cardElement(each, keepZoom));
    return make("div", { className: "column", style: `grid-column: span ${card.span}` }, ...stack);
  });
  byId("figures").replaceChildren(...figures);
  keepingFocus(() => byId("cards").replaceChildren(...columns), document.querySelector("tr[tabindex]"));
  byId("warnings").replaceChildren(...view.warnings.map((text) => prose(text, "warning")));
  byId("notes").replaceChildren(...view.notes.map((text) => prose(text)));
  if (byId("command").textContent !== view.command) byId("command").textContent = view.command;
  document.querySelector("footer").hidden = !view.command;
  scrolled().forEach((element, index) => (element.scrollTop = positions[index] ?? 0));
  await drawPlots();
}
