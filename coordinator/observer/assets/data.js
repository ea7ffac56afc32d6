// Reads the report's data. columns.py and numbering.py say how it is laid out.

const DATA = JSON.parse(byId("data").textContent);
const GOOD_COUNT = DATA.goods.order.length;
const COLOURS = 8;
const LONGEST_NAME = 80;

const isTask = (item) => item >= GOOD_COUNT;
const range = (count) => Array.from({ length: count }, (_, index) => index);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

// The numbers arrive rounded to the digits that they deserve.
const PLAIN = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });
function amount(number) {
  if (number == null) return "?";
  const isPlain = number === 0 || (Math.abs(number) >= 1e-4 && Math.abs(number) < 1e12);
  return isPlain ? PLAIN.format(number) : Number(number.toPrecision(12)).toExponential();
}

const plural = (count, noun) => `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;

// A very long name loses its middle, since names often differ only at one end.
function label(name) {
  const [letters, half] = [[...name], LONGEST_NAME / 2];
  return letters.length <= LONGEST_NAME ? name : [...letters.slice(0, half - 3), "...", ...letters.slice(-half)].join("");
}

const buyerName = (place) => label(DATA.names.buyers[place]);
const itemName = (item) => label(DATA.names.items[item]);

// While there are enough colours, each good has its own, which is also that of its line in the chart of prices.
function coloured(node, item) {
  node.style.setProperty("--colour", `var(--colour-${item % COLOURS})`);
  return node;
}

const rowAt = (columns, index) => Object.fromEntries(Object.entries(columns).map(([name, cells]) => [name, cells[index]]));

class RowsByBuyer {
  constructor({ counts, most_each, columns } = { counts: [] }) {
    [this.counts, this.columns, this.bounds] = [counts, columns, [0]];
    for (const count of counts) this.bounds.push(this.bounds.at(-1) + Math.min(count, most_each));
  }

  // With those that were left out.
  count(place) {
    return this.counts[place] ?? 0;
  }

  of(place) {
    const size = this.count(place) && this.bounds[place + 1] - this.bounds[place];
    return range(size).map((index) => rowAt(this.columns, this.bounds[place] + index));
  }

  hasAny(place, items) {
    return this.count(place) > 0 && this.columns.item.slice(this.bounds[place], this.bounds[place + 1]).some((item) => items.has(item));
  }
}
