// What the reader has chosen, and the parts of the page that follow from it.

const ROWS_PER_PAGE = 20;
const state = { index: 0, gene: -1, genes: [], page: 0, sort: null, rowAt: () => -1 };
const current = () => comparisonAt(state.index);

function chooseComparison(index) {
  state.index = index;
  const comparison = current();
  if (state.gene < 0) state.gene = comparison.gene[0] ?? -1;
  byId("comparison").value = index;
  [...byId("thumbnails").children].forEach((button, i) => (button.ariaPressed = String(i === index)));
  byId("volcano-title").textContent = comparisonName(comparison);
  const counts = FINDINGS.map((_, kind) => comparison.finding.filter((finding) => finding === kind).length);
  const kinds = comparison.unsigned ? [3, 0] : [1, 2, 0];
  const entry = (kind) => `${counts[kind].toLocaleString("en")} ${FINDINGS[kind].replace("differs", "differ") || "other"}`;
  const entries = kinds.map((kind) => keyEntry(FINDING_COLOURS[kind], entry(kind)));
  byId("volcano-key").replaceChildren(`At ${data.cutoff}: `, ...entries.flatMap((node) => [node, " "]));
  showSets(comparison);
  findGenes();
  showGene();
}

function chooseGene(gene) {
  state.gene = gene;
  showGene();
  markChosenRow();
  byId("gene").scrollIntoView({ block: "nearest" });
}

function findGenes() {
  const wanted = { search: byId("search").value, findingsOnly: byId("findings-only").checked, sort: state.sort };
  state.genes = matchingGenes(current(), wanted);
  byId("table").tHead.replaceChildren(headingRow(current(), state.sort, sortBy));
  showPage(0);
}

function sortBy(name) {
  state.sort = { name, descending: state.sort?.name === name && !state.sort.descending };
  findGenes();
  byId("table").querySelector("th[aria-sort] button").focus();
}

function showPage(page) {
  state.page = page;
  const [start, total] = [page * ROWS_PER_PAGE, state.genes.length];
  const genes = state.genes.slice(start, start + ROWS_PER_PAGE);
  const rows = genes.map((gene) => Object.assign(geneRow(current(), gene), { gene, onclick: () => chooseGene(gene) }));
  byId("table").tBodies[0].replaceChildren(...rows);
  markChosenRow();
  const [first, last, all] = [start + 1, start + genes.length, total].map((number) => number.toLocaleString("en"));
  const none = current().status ? "No gene matches." : "No gene matches among those that this report holds.";
  byId("count").textContent = total ? `Genes ${first} to ${last} of ${all}` : none;
  byId("previous").disabled = page === 0;
  byId("next").disabled = start + ROWS_PER_PAGE >= total;
}

function markChosenRow() {
  for (const row of byId("table").tBodies[0].rows) row.classList.toggle("chosen", row.gene === state.gene);
}

function showGene() {
  const [comparison, gene] = [current(), state.gene];
  state.rowAt = drawVolcano(byId("volcano"), comparison, gene);
  byId("gene").hidden = gene < 0;
  if (gene < 0) return;
  const row = comparison.rowOf[gene];
  const levels = row < 0 ? null : levelsOf(comparison, row);
  byId("gene-title").textContent = data.genes[gene];
  byId("gene-numbers").textContent = geneInWords(comparison, gene);
  byId("subjects").replaceChildren(levels ? drawSubjects(comparison.samples, levels, byId("subjects").clientWidth) : "");
  const absent = row < 0 ? "" : "This report does not hold the subjects of this gene. Its last section says why.";
  byId("subjects-caption").replaceChildren(...(levels ? subjectsCaption(comparison.samples) : [absent]));
  showElsewhere();
}

function geneInWords(comparison, gene) {
  const row = comparison.rowOf[gene];
  if (row < 0) return whyMissing(comparison, gene);
  const interval = formatInterval(comparison.low[row], comparison.high[row]);
  const change = `${comparison.short} ${formatEffect(comparison.effect[row])}${interval && ` (95% CI ${interval})`}`;
  return `${change}, ${data.adjusted} ${formatP(10 ** -comparison.logAdjusted[row])}`;
}

function showElsewhere() {
  if (!byId("elsewhere").open) return; // It unpacks every comparison.
  const rows = data.comparisons.map((_, index) => {
    const comparison = comparisonAt(index);
    const className = FINDINGS[comparison.finding[comparison.rowOf[state.gene]] ?? 0];
    const numbers = element("td", { className }, geneInWords(comparison, state.gene));
    return element("tr", {}, element("td", {}, shortName(comparison)), numbers);
  });
  byId("elsewhere").querySelector("table").replaceChildren(...rows);
}

/** What tells a comparison from the others. */
function shortName(comparison) {
  const isOneQuestion = data.comparisons.every((other) => other.comparison === comparison.comparison);
  return (isOneQuestion && comparison.split) || comparisonName(comparison);
}

function showSets({ sets }) {
  byId("sets").hidden = !sets.length;
  const row = (tag, texts) => element("tr", {}, ...texts.map((text) => element(tag, {}, String(text))));
  const heading = element("thead", {}, row("th", ["Set", "Genes", "Direction", "Adjusted p", "Leading genes"]));
  const rows = sets.map(([name, size, direction, pval, genes]) => row("td", [name, size, direction, formatP(pval), genes]));
  for (const { lastChild } of rows) lastChild.className = "prose";
  byId("sets").querySelector("table").replaceChildren(heading, ...rows);
}

function pointAt(event) {
  const [row, tooltip] = [state.rowAt(event.offsetX, event.offsetY), byId("tooltip")];
  tooltip.hidden = row < 0;
  byId("volcano").style.cursor = row < 0 ? "" : "pointer";
  if (row < 0) return;
  tooltip.textContent = data.genes[current().gene[row]];
  const left = Math.min(event.offsetX + 10, byId("volcano").clientWidth - tooltip.offsetWidth);
  Object.assign(tooltip.style, { left: `${left}px`, top: `${event.offsetY - 30}px` });
}

function addThumbnails() {
  data.comparisons.forEach((comparison, index) => {
    const canvas = element("canvas");
    const button = element("button", { onclick: () => chooseComparison(index) }, canvas, shortName(comparison));
    byId("thumbnails").append(button);
  });
  // One in each frame, so that the page responds meanwhile.
  const canvases = byId("thumbnails").querySelectorAll("canvas");
  const drawFrom = (index) => {
    drawThumbnail(canvases[index], comparisonAt(index));
    if (index + 1 < canvases.length) requestAnimationFrame(() => drawFrom(index + 1));
  };
  requestAnimationFrame(() => drawFrom(0));
}

function start() {
  const options = data.comparisons.map((comparison, value) => element("option", { value }, comparisonName(comparison)));
  byId("comparison").append(...options);
  if (options.length > 1) addThumbnails();
  for (const id of ["chooser", "thumbnails", "elsewhere", "download-all"]) byId(id).hidden = options.length === 1;

  byId("comparison").onchange = (event) => chooseComparison(Number(event.target.value));
  for (const link of document.querySelectorAll("[data-comparison]")) {
    link.onclick = () => chooseComparison(Number(link.dataset.comparison));
  }
  byId("search").oninput = byId("findings-only").onchange = findGenes;
  byId("previous").onclick = () => showPage(state.page - 1);
  byId("next").onclick = () => showPage(state.page + 1);
  byId("elsewhere").ontoggle = showElsewhere;
  byId("download").onclick = () => download([[current(), state.genes]]);
  byId("download-all").onclick = () => download(options.map((_, i) => [comparisonAt(i), allGenes(comparisonAt(i))]));
  byId("volcano").onpointermove = pointAt;
  byId("volcano").onpointerleave = () => (byId("tooltip").hidden = true);
  byId("volcano").onclick = (event) => {
    const row = state.rowAt(event.offsetX, event.offsetY);
    if (row >= 0) chooseGene(current().gene[row]);
  };
  addEventListener("resize", showGene);
  chooseComparison(0);
  document.body.dataset.ready = "true";
}

start();
