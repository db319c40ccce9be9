// Plot cards, drawn by BokehJS. A plot is kept while its axes stay the same, and only its data are replaced.

const plots = new Map(); // by name
const BLANK = -32768; // in an image, it stands for NaN
const FONT = "system-ui, sans-serif";
const model = (name, attributes) => new Bokeh.Models[name](attributes);
const plain = (text) => model("PlainText", { text }); // Bokeh would read a bare string with $$ as mathematics

const logChoices = new Map(); // the user's, by the plot's name and axis

const isLog = (card, axis) => logChoices.get(`${card.name} ${axis}`) ?? (axis === "y" && Boolean(card.log));

function toggleLog(card, axis) {
  logChoices.set(`${card.name} ${axis}`, !isLog(card, axis));
  return isLog(card, axis);
}

function plotElement(card, keepZoom) {
  const glyphs = card.layers.map((layer) => layer.glyph);
  const shape = JSON.stringify([card.axes, isLog(card, "x"), isLog(card, "y"), card.height, glyphs]);
  if (plots.get(card.name)?.shape !== shape) {
    plots.get(card.name)?.view?.then((view) => view.remove());
    plots.set(card.name, { shape, ...newPlot(card) });
  }
  const plot = plots.get(card.name);
  plot.card = card;
  if (!keepZoom) {
    plot.figure.x_range.have_updated_interactively = false;
    plot.figure.y_range.have_updated_interactively = false;
  }
  if (card.ticks) labelBlocks(plot.figure, card);
  if (isLog(card, "x")) markLogAxis(plot.figure.below[0], positiveValues(card, "x"));
  if (isLog(card, "y")) markLogAxis(plot.figure.left[0], positiveValues(card, "y"));
  card.layers.forEach((layer, index) => (plot.sources[index].data = onItsAxes(columns(layer), card)));
  return plot.element;
}

// Bokeh measures a plot's element, so this comes after the cards are in the page.
async function drawPlots() {
  const visible = [...plots.values()].filter((plot) => plot.element.isConnected);
  for (const plot of visible) plot.view ??= Bokeh.Plotting.show(plot.figure, plot.element);
  await Promise.all(visible.map((plot) => plot.view));
  // Bokeh paints new data in the next frame. A view's `ready` cannot be awaited: on a busy machine it may never settle.
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
}

function newPlot(card) {
  const padding = card.ticks ? 0 : 0.06;
  const figure = Bokeh.Plotting.figure({
    sizing_mode: "stretch_both",
    tools: "box_zoom",
    toolbar_location: null,
    x_range: model("DataRange1d", { range_padding: padding / 2 }),
    y_range: model("DataRange1d", { range_padding: 2 * padding }),
    x_axis_type: isLog(card, "x") ? "log" : "linear",
    y_axis_type: isLog(card, "y") ? "log" : "linear",
    outline_line_color: null,
    min_border_right: 12,
  });
  const label = { axis_label_text_font_style: "normal", axis_label_text_font: FONT, axis_label_text_font_size: "12px" };
  [figure.below[0], figure.left[0]].forEach((axis, index) => {
    axis.setv({ ...label, major_label_text_font: FONT, axis_line_color: "#98a3af", major_tick_line_color: "#98a3af" });
    axis.setv({ minor_tick_line_color: null, axis_label: card.axes[index] ? plain(card.axes[index]) : null });
    axis.major_label_policy = model("NoOverlap", { min_distance: 3 });
  });
  for (const grid of figure.center) grid.grid_line_color = card.ticks ? null : "#eef1f4";
  const sources = card.layers.map((layer, index) => addLayer(figure, layer, () => plots.get(card.name).card.layers[index]));
  const element = make("div", { ondblclick: () => figure.reset.emit() });
  element.dataset.plot = card.name;
  element.style.height = `max(${card.height}px, (100vh - 225px) * ${card.height / 450})`; // it grows with the window
  return { figure, sources, element };
}

// Draw a layer, and return the source of its data. `current` gives the layer as it is now.
function addLayer(figure, layer, current) {
  const source = model("ColumnDataSource", { data: columns(layer) });
  if (layer.glyph === "image") {
    addImage(figure, source, layer, current);
    return source;
  }
  const attributes = { source };
  for (const field of Object.keys(layer.data)) {
    if (field !== "tip" && field !== "mock") attributes[field] = { field };
  }
  if (layer.glyph === "scatter") addPoints(figure, source, attributes);
  else if (layer.glyph === "patches") figure.patches({ ...attributes, line_color: null });
  else figure.multi_line(attributes);
  return source;
}

function addImage(figure, source, { palette, limit, quantity }, current) {
  const color_mapper = model("LinearColorMapper", { palette, low: -limit, high: limit, nan_color: "#dddddd" });
  const side = { field: "size" };
  const renderer = figure.image({ source, image: { field: "image" }, x: 0, y: 0, dw: side, dh: side, color_mapper });
  addHover(figure, renderer, ({ image_index: { i, j } }) => {
    const { bins } = current();
    const value = source.data.image[0][j * bins.length + i];
    return `${bins[i]}\n${bins[j]}\n${quantity} ${value.toFixed(3)}`;
  });
  figure.add_layout(model("ColorBar", { color_mapper, width: 12, padding: 6, major_label_text_font: FONT }), "right");
}

function addPoints(figure, source, attributes) {
  const renderer = figure.scatter({ ...attributes, line_width: 1 });
  addHover(figure, renderer, ({ index }) => source.data.tip[index]);
  if (!source.data.mock) return;
  const execute = () => {
    const [index] = source.inspected.indices.length ? source.inspected.indices : source.selected.indices;
    if (index !== undefined) showMock(source.data.mock[index]);
  };
  figure.add_tools(model("TapTool", { renderers: [renderer], behavior: "inspect", callback: { execute } }));
}

function addHover(figure, renderer, textAt) {
  const tooltips = (_, at) => make("div", { style: "white-space: pre-line" }, textAt(at));
  figure.add_tools(model("HoverTool", { renderers: [renderer], tooltips, limit: 3 }));
}

function labelBlocks(figure, card) {
  const long = card.x_ticks.reduce((letters, [, label]) => letters + label.length, 0) > 30;
  const short = (label) => (label.length > 26 ? `${label.slice(0, 8)}…${label.slice(-17)}` : label);
  for (const [axis, ticks] of [[figure.below[0], card.x_ticks], [figure.left[0], card.ticks]]) {
    axis.setv({
      ticker: model("FixedTicker", { ticks: ticks.map(([at]) => at) }),
      major_label_overrides: new Map(ticks.map(([at, label]) => [at, plain(short(label))])),
    });
  }
  figure.left[0].major_tick_line_color = null;
  figure.below[0].major_label_orientation = long ? "vertical" : "horizontal";
}

// The positive coordinates of all of a card's layers along one axis.
function positiveValues(card, axis) {
  const values = card.layers.flatMap((layer) => layer.data[axis] ?? layer.data[`${axis}s`]).flat();
  return values.filter((value) => value > 0).sort((a, b) => a - b);
}

// A logarithmic axis leaves out what is not positive. An area there is cut off at the plot's least value.
function onItsAxes(data, card) {
  for (const axis of ["x", "y"].filter((each) => isLog(card, each))) {
    const floor = "fill_color" in data ? positiveValues(card, axis)[0] : NaN;
    const positive = (value) => (Array.isArray(value) ? value.map(positive) : value > 0 ? value : floor);
    for (const name of [axis, `${axis}s`].filter((each) => each in data)) data[name] = positive(data[name]);
  }
  return data;
}

// Over less than two decades, Bokeh spaces its ticks linearly, so they crowd at the top and leave the bottom bare.
function markLogAxis(axis, values) {
  const [low, high] = [values[0], values.at(-1)];
  const decades = Math.log10(high / low);
  if (!(decades > 0.5 && decades < 2.5)) return axis.setv({ ticker: model("LogTicker"), major_label_overrides: new Map() });
  const mantissas = decades > 1.5 ? [1, 3] : decades > 1 ? [1, 2, 5] : [1, 2, 3, 5, 7];
  const first = Math.floor(Math.log10(low));
  const ticks = [0, 1, 2, 3].flatMap((step) => mantissas.map((mantissa) => Number(`${mantissa}e${first + step}`)));
  const labels = ticks.map((tick) => [tick, plain(tick < 1e-3 || tick > 1e5 ? tick.toExponential() : String(tick))]);
  axis.setv({ ticker: model("FixedTicker", { ticks }), major_label_overrides: new Map(labels) });
}

// The plot as a PNG, under its legend, which is not part of Bokeh's canvas.
async function pictureOf(card) {
  const view = await plots.get(card.name).view;
  const drawn = view.export("png", true).canvas;
  const scale = drawn.width / view.el.getBoundingClientRect().width;
  const canvas = make("canvas");
  const pen = canvas.getContext("2d");
  const font = `${12 * scale}px ${FONT}`;
  pen.font = font;
  let [x, y] = [8 * scale, 14 * scale];
  const keys = (card.legend ?? []).map(([label, colour, mark]) => {
    const width = pen.measureText(label).width + 34 * scale;
    if (x + width > drawn.width) [x, y] = [8 * scale, y + 16 * scale];
    x += width;
    return { label, colour, mark, x: x - width, y };
  });
  const top = keys.length ? y + 10 * scale : 0;
  Object.assign(canvas, { width: drawn.width, height: drawn.height + top });
  Object.assign(pen, { font, fillStyle: "white", textBaseline: "middle" });
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(drawn, 0, top);
  pen.fillStyle = "#1d2733";
  for (const key of keys) drawKey(pen, key, scale);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

function drawKey(pen, { label, colour, mark, x, y }, scale) {
  const dashes = { dashed: [5, 3], dotted: [2, 2], dashdot: [6, 2, 2, 2] }[mark] ?? [];
  const isDot = mark === "dot";
  const thickness = isDot || mark === "area" ? 8 : 2.5;
  Object.assign(pen, { strokeStyle: colour, lineWidth: thickness * scale, lineCap: isDot ? "round" : "butt" });
  pen.setLineDash(dashes.map((length) => length * scale));
  pen.beginPath();
  pen.moveTo(x + (isDot ? 9 : 0) * scale, y);
  pen.lineTo(x + (isDot ? 9.1 : 18) * scale, y);
  pen.stroke();
  pen.fillText(label, x + 22 * scale, y);
}

// A layer's data as Bokeh takes them. JSON has null for NaN, and an image comes as 16-bit integers.
function columns(layer) {
  if (layer.glyph !== "image") {
    const numbers = (values) => values.map((value) => (Array.isArray(value) ? numbers(value) : (value ?? NaN)));
    return Object.fromEntries(Object.entries(layer.data).map(([name, values]) => [name, numbers(values)]));
  }
  const packed = new Int16Array(decode(layer.values).buffer);
  const size = layer.bins.length;
  const { Float32NDArray } = Bokeh.require("core/util/ndarray");
  const image = new Float32NDArray(packed.length, [size, size]);
  for (let index = 0; index < packed.length; index++) {
    image[index] = packed[index] === BLANK ? NaN : packed[index] / layer.unit;
  }
  return { image: [image], size: [size] };
}

function decode(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}
