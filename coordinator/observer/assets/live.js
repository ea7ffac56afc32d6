// The live page: ask for the state twice a second, and show it when it has changed.

const ASK_EVERY_MS = 500;
const GIVE_UP_AFTER_MS = 5000;
let shown = "";

function show(state) {
  document.title = `${state.headline} · fisher-market`;
  byId("state").textContent = state.state;
  byId("state").className = `badge ${state.state}`;
  byId("headline").textContent = state.headline;
  byId("verdict").textContent = state.verdict;
  byId("periods").textContent = state.periods;
  byId("warnings").replaceChildren(...state.warnings.map((warning) => element("p", "notice", warning)));
  byId("tiles").replaceChildren(
    ...state.tiles.map(([name, figure]) => element("div", "", element("dt", "", name), element("dd", "", figure))),
  );
  byId("result").hidden = !state.result;
  if (state.result) showResult(state.result);
  byId("results").hidden = !state.results.charts.length;
  drawCharts(byId("results"), state.results);
  byId("recent").hidden = !state.events.length;
  byId("events").replaceChildren(...state.events.map((cells) => row("td", cells)));
  byId("rounds").hidden = !state.charts.length;
  drawCharts(byId("charts"), state);
  byId("health").hidden = !state.tallies;
  byId("tallies").textContent = state.tallies;
  byId("nodes").replaceChildren(...state.nodes.map(nodeRow));
  byId("more-nodes").textContent = state.more_nodes ? `And ${state.more_nodes} more, none less healthy.` : "";
}

function showResult(result) {
  const amounts = (whole, fractional) => (result.has_whole ? [whole, fractional] : [fractional]);
  const heads = ["Buyer", ...amounts("Gets", result.has_whole ? "Its share" : "Gets"), "Spends"];
  byId("publication").textContent = result.publication;
  byId("buyer-heads").replaceChildren(...row("th", heads, heads.length - 1).children);
  byId("buyers").replaceChildren(
    ...result.buyers.map(({ name, whole, gets, spent, unsettled }) => {
      const who = element("span", "", element("bdi", "", name), unsettled && element("small", "", unsettled));
      return row("td", [who, ...amounts(whole, gets), spent], heads.length - 1);
    }),
  );
  byId("more-buyers").textContent = result.more_buyers;
  byId("goods").replaceChildren(...result.goods.map((cells) => row("td", cells, 1)));
  byId("more-goods").textContent = result.more_goods;
}

function row(tag, cells, firstNumber = Infinity) {
  return element("tr", "", ...cells.map((cell, column) => element(tag, column >= firstNumber ? "n" : "", cell)));
}

const nodeRow = ([health, ...cells]) => row("td", [element("span", `badge ${health}`, health), ...cells]);

async function ask() {
  await refresh().catch(reportError);
  setTimeout(ask, ASK_EVERY_MS);
}

async function refresh() {
  const text = await fetch("state.json", { signal: AbortSignal.timeout(GIVE_UP_AFTER_MS) })
    .then((reply) => (reply.ok ? reply.text() : ""))
    .catch(() => "");
  byId("lost").hidden = Boolean(text);
  if (text && text !== shown) show(JSON.parse((shown = text)));
}

ask();
