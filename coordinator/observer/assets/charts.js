// Draws the charts that charts.py describes, with uPlot. Text reaches the page only as text nodes.

const CHART_HEIGHT = 256;
const LOGARITHMIC = 3; // uPlot's code for it
const STYLES = { broad: { width: 3.5 }, line: { width: 1.75 }, guide: { width: 1.25, dash: [5, 4] } };
const ROUND_ZERO = 0.5; // where round 0 stands on the log axis

// A function, so that uPlot follows a change between light and dark.
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function figure(number) {
  if (number == null) return "–";
  const plain = number === 0 || (number >= 1e-3 && number < 1e7);
  return plain ? number.toLocaleString("en", { maximumSignificantDigits: 3 }) : number.toExponential(1);
}

const powerOfTen = (exponent) => Number(`1e${exponent}`);

// Powers of ten within the range, thinned to at most `most`.
function decades(low, high, most) {
  const [first, last] = [Math.ceil(Math.log10(low) - 1e-9), Math.floor(Math.log10(high) + 1e-9)];
  const step = Math.max(Math.ceil((last - first + 1) / most), 1);
  const exponents = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  return exponents.filter((exponent) => exponent % step === 0).map(powerOfTen);
}

function logRange(plot, low, high) {
  if (!(low > 0 && high < Infinity)) return [0.1, 1];
  const top = Math.ceil(Math.log10(high));
  return [powerOfTen(Math.min(Math.floor(Math.log10(low)), top - 1)), powerOfTen(top)];
}

function roundRange({ data: [rounds] }) {
  const first = Math.max(powerOfTen(Math.floor(Math.log10(rounds[0]))), ROUND_ZERO);
  return [first, Math.max(rounds.at(-1), 2 * first)];
}

const decadeLabel = (tick) => (tick >= 0.01 && tick <= 1e4 ? figure(tick) : tick.toExponential(0).replace("+", ""));
const linearLabel = (tick) => (tick && (tick < 1e-3 || tick >= 1e5) ? tick.toExponential(1) : figure(tick));

// Steps of 1, 2 or 5 times a power of ten from 0. uPlot's own give out at the scales that money may have.
function evenTicks(high) {
  const rough = (high > 0 ? high : 1) / 5;
  const unit = powerOfTen(Math.floor(Math.log10(rough)));
  const step = unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough * (1 - 1e-9));
  return Array.from({ length: Math.ceil((5 * rough) / step - 1e-9) + 1 }, (_, index) => index * step);
}

const LOG_AXIS = { splits: (_, __, low, high) => decades(low, high, 7), values: (_, ticks) => ticks.map(decadeLabel) };
const ROUND_SCALE = { time: false, distr: LOGARITHMIC, range: roundRange };
const ROUND_AXIS = {
  size: 24,
  label: "Round (logarithmic scale)",
  labelSize: 18,
  splits: (plot, _, low, high) => [...(low < 1 ? [ROUND_ZERO] : []), ...decades(low, high, plot.width / 70)],
  values: (_, ticks) => ticks.map((tick) => (tick < 1 ? "0" : decadeLabel(tick))),
};

// A live market's results, each of which holds until the next.
const RESULT_SCALE = { time: false, range: (_, low, high) => [low, Math.max(high, low + 1)] };
const RESULT_AXIS = {
  size: 24,
  label: "Result",
  labelSize: 18,
  incrs: [1, 2, 5, 10, 20, 50, 100, 200],
  space: 70,
  values: (_, ticks) => ticks.map((tick) => tick.toLocaleString("en")),
};

function axis(settings) {
  const line = { stroke: colour("line"), width: 1 };
  const font = `12px ${getComputedStyle(document.body).fontFamily}`;
  const text = { stroke: colour("muted"), font, labelFont: font };
  return { ...text, grid: line, ticks: { show: false }, filter: (_, all) => all, ...settings };
}

class Chart {
  constructor(chart) {
    this.across = chart.across ?? "round";
    this.colours = chart.series.map((series, index) => (series.style === "guide" ? "muted" : `colour-${index}`));
    this.readings = chart.series.map(() => element("b"));
    this.round = element("span", "round");
    this.note = element("p", "note");
    const canvas = element("div", "plot");
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", `${chart.title}, by ${this.across}`);
    const legend = element("div", "legend", ...chart.series.map((series, index) => this.key(series, index)));
    const title = element("figcaption", "title", element("h2", "", chart.title), this.round);
    this.card = element("figure", "card", title, canvas, legend, this.note);
    this.card.id = `chart-${chart.name}`;
    this.canvas = canvas;
  }

  // An entry of the legend, which also hides and shows its line.
  key(series, index) {
    const key = element("button", `key-${series.style}`, element("bdi", "", series.label), this.readings[index]);
    key.style.setProperty("--colour", `var(--${this.colours[index]})`);
    key.setAttribute("aria-pressed", true);
    key.addEventListener("click", () => {
      const show = !this.plot.series[index + 1].show;
      this.plot.setSeries(index + 1, { show });
      key.setAttribute("aria-pressed", show);
    });
    return key;
  }

  show(chart, rounds, marks) {
    [this.rounds, this.marks, this.note.textContent] = [rounds, marks, chart.note];
    // A linear axis is drawn in units of its top tick, for the reason given at evenTicks.
    this.values = chart.series.map((series) => series.values);
    this.ticks = chart.log ? [1] : evenTicks(Math.max(0, ...this.values.flat()));
    const top = this.ticks.at(-1);
    const heights = this.values.map((values) => values.map((value) => value && value / top));
    const data = [rounds.map((round) => round || ROUND_ZERO), ...heights];
    if (this.plot) this.plot.setData(data);
    else this.start(chart, data);
    this.read(this.plot.cursor.idx);
  }

  start(chart, data) {
    const size = () => ({ width: this.canvas.clientWidth, height: CHART_HEIGHT });
    const byRound = this.across === "round";
    const linearAxis = {
      splits: () => this.ticks.map((tick) => tick / this.ticks.at(-1)),
      values: () => this.ticks.map(linearLabel),
    };
    const lines = chart.series.map((series, index) => ({
      stroke: colour(this.colours[index]),
      pxAlign: 0,
      ...(byRound ? {} : { paths: uPlot.paths.stepped({ align: 1 }) }),
      ...STYLES[series.style],
      points: { show: () => this.rounds.length <= 2, size: 6, fill: colour(this.colours[index]) },
    }));
    const options = {
      ...size(),
      padding: [10, 14, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, sync: { key: this.across }, points: { size: 7 } },
      scales: {
        x: byRound ? ROUND_SCALE : RESULT_SCALE,
        y: chart.log ? { distr: LOGARITHMIC, range: logRange } : { range: [0, 1] },
      },
      axes: [axis(byRound ? ROUND_AXIS : RESULT_AXIS), axis({ size: 52, ...(chart.log ? LOG_AXIS : linearAxis) })],
      series: [{}, ...lines],
      hooks: { setCursor: [(plot) => this.read(plot.cursor.idx)], drawAxes: [(plot) => byRound && this.shade(plot)] },
    };
    this.plot = new uPlot(options, data, this.canvas);
    this.watcher = new ResizeObserver(() => this.plot.setSize(size()));
    this.watcher.observe(this.canvas);
  }

  // A band for each marked round, from the round before it.
  shade(plot) {
    const { ctx, bbox } = plot;
    const place = (round) => Math.max(plot.valToPos(Math.max(round, ROUND_ZERO), "x", true), bbox.left);
    ctx.save();
    [ctx.fillStyle, ctx.globalAlpha] = [colour("muted")(), 0.25];
    for (const round of this.rounds.filter((_, index) => this.marks[index])) {
      ctx.fillRect(place(round - 1), bbox.top, Math.max(place(round) - place(round - 1), 2), bbox.height);
    }
    ctx.restore();
  }

  // The legend shows the round under the pointer, or else the last.
  read(pointed) {
    const index = Math.min(pointed ?? Infinity, this.rounds.length - 1);
    const mark = this.marks[index] ? `, ${this.marks[index]}` : "";
    this.round.textContent = `${this.across} ${this.rounds[index].toLocaleString("en")}${mark}`;
    this.readings.forEach((reading, line) => (reading.textContent = figure(this.values[line][index])));
  }

  remove() {
    this.watcher.disconnect();
    this.plot.destroy();
    this.card.remove();
  }
}

// By name. A chart is kept between calls for as long as it has the same lines.
const drawn = new Map();

function drawCharts(container, { rounds, marks, charts }) {
  for (const [position, chart] of charts.entries()) {
    const lines = JSON.stringify([chart.log, chart.series.map((series) => series.label)]);
    if (drawn.get(chart.name)?.lines !== lines) {
      drawn.get(chart.name)?.remove();
      drawn.set(chart.name, Object.assign(new Chart(chart), { lines }));
      container.insertBefore(drawn.get(chart.name).card, container.querySelectorAll("figure")[position] ?? null);
    }
  }
  for (const chart of charts) drawn.get(chart.name).show(chart, rounds, marks);
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => drawn.forEach((chart) => chart.plot.redraw()));
