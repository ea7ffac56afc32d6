// The schedule as a timetable: a row for each buyer, with a bar for each span. timetable.py says what a span is.

const SPANS = new RowsByBuyer(DATA.timetable?.spans);
const MOST_LANES = 10;
const MOST_TICKS = 12;

const periodsOf = ({ first, last }) => (first === last ? amount(first) : `${amount(first)}–${amount(last)}`);
const inPeriods = (spans) => `in period${spans.length > 1 || spans[0].first < spans[0].last ? "s" : ""} ${spans.map(periodsOf).join(", ")}`;

function grouped(entries, keyOf) {
  const groups = new Map(entries.map((entry) => [keyOf(entry), []]));
  for (const entry of entries) groups.get(keyOf(entry)).push(entry);
  return [...groups.values()];
}

function placed(node, { first, last }) {
  node.style.left = `${(100 * (first - 1)) / DATA.timetable.periods}%`;
  node.style.width = `${(100 * (last - first + 1)) / DATA.timetable.periods}%`;
  return node;
}

// Each span takes the first lane that is free, so a buyer with one thing at a time has one lane.
// If it can, it follows the last span of the same item, which keeps a good on one line.
function lanesOf(spans) {
  const lanes = [];
  for (const together of grouped(spans, ({ first }) => first)) {
    const laneOfItem = (span) => lanes.find((lane) => lane.at(-1).item === span.item && lane.at(-1).last < span.first);
    for (const span of [...together.filter(laneOfItem), ...together.filter((span) => !laneOfItem(span))]) {
      const lane = laneOfItem(span) ?? lanes.find((lane) => lane.at(-1).last < span.first);
      if (lane) lane.push(span);
      else lanes.push([span]);
    }
  }
  return lanes;
}

function spanBar(span) {
  const made = placed(coloured(element("span", span.units === 1 ? "span single" : "span", chip(span)), span.item), span);
  made.title = `${amount(span.units)} × ${itemName(span.item)} ${inPeriods([span])}`;
  return made;
}

// The same in words, and with the goods that a buyer's tasks need. What it has in the same periods shares a line.
function spansInWords(spans, leftOut) {
  function line(together) {
    const held = together.map(([span]) => span).sort((a, b) => isTask(b.item) - isTask(a.item));
    const chips = held.flatMap((span) => [chip(span), " "]);
    return element("li", "", isTask(held[0].item) && "runs ", ...chips, inPeriods(together[0]));
  }
  const amounts = grouped(spans, ({ item, units }) => `${item} ${units}`);
  const lines = grouped(amounts, inPeriods).map(line);
  const cut = leftOut > 0 && element("li", "note", `schedule.csv has ${plural(leftOut, "more span")}.`);
  return element("ul", "why", ...lines, cut);
}

function timetableRow(place, isOpen) {
  const [spans, name] = [SPANS.of(place), element("bdi", "name", buyerName(place))];
  if (!spans.length) return element("div", "entry line", name, element("i", "", "nothing"));
  const tasks = spans.filter(({ item }) => isTask(item));
  const lanes = lanesOf(tasks.length ? tasks : spans);
  const drawn = lanes.slice(0, MOST_LANES).map((lane) => element("span", "lane", ...lane.map(spanBar)));
  const cut = lanes.length > MOST_LANES && element("i", "", "Unfold this row for the rest.");
  const line = element("summary", "line", name, element("span", "lanes", ...drawn, cut));
  return unfolding(line, () => spansInWords(spans, SPANS.count(place) - spans.length), isOpen);
}

function showTimetable(section) {
  const { periods } = DATA.timetable;
  const power = 10 ** Math.floor(Math.log10(Math.max(periods / MOST_TICKS, 1)));
  const step = power * [1, 2, 5, 10].find((multiple) => periods <= MOST_TICKS * multiple * power);
  const ticks = range(Math.floor(periods / step)).map((index) => (index + 1) * step);
  const tick = (period) => placed(element("span", "", amount(period)), { first: period, last: period });
  section.querySelector(".ticks").append(...ticks.map(tick));
  section.classList.toggle("thinned", step > 1);
  section.style.setProperty("--step", `${(100 * step) / periods}%`);

  const all = range(DATA.buyers.count);
  showList(section, { all, find: (wanted) => buyersMatching(all, SPANS, wanted), row: timetableRow, noun: "buyer" });
}
