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
  byId("tiles").replaceChildren(
    ...state.tiles.map(([name, figure]) => element("div", "", element("dt", "", name), element("dd", "", figure))),
  );
  drawCharts(byId("charts"), state);
  byId("health").hidden = !state.tallies;
  byId("tallies").textContent = state.tallies;
  byId("nodes").replaceChildren(...state.nodes.map(nodeRow));
  byId("more-nodes").textContent = state.more_nodes ? `And ${state.more_nodes} more, none less healthy.` : "";
}

function nodeRow([health, ...cells]) {
  const badge = element("span", `badge ${health}`, health);
  return element("tr", "", ...[badge, ...cells].map((cell) => element("td", "", cell)));
}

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
