// The table of genes: its columns, its search and order, and its download.

/** Each column's heading, its name in the download, its value in a row, and how that is shown. */
function columnsOf(comparison) {
  const share = (value) => (value === MISSING_SHARE ? NaN : value / 10000);
  const percent = (value) => (Number.isNaN(value) ? "" : `${(value * 100).toFixed(1)}%`);
  const column = (heading, name, value, show = formatNumber) => ({ heading, name, value, show });
  const prefix = data.column === "logfoldchanges" ? "lfc" : data.column;
  return [
    column(comparison.axis, data.column, (row) => comparison.effect[row], formatEffect),
    column(data.adjusted, "pvals_adj", (row) => 10 ** -comparison.logAdjusted[row], formatP),
    column("p-value", "pvals", (row) => 10 ** -comparison.logP[row], formatP),
    column("95% CI from", `${prefix}_ci_low`, (row) => comparison.low[row], formatEffect),
    column("95% CI to", `${prefix}_ci_high`, (row) => comparison.high[row], formatEffect),
    column(data.abundance, "mean_expression", (row) => comparison.mean[row]),
    column(`Detected in ${comparison.hasSides ? comparison.group : "cells"}`, "pct_nz_group",
      (row) => share(comparison.inGroup[row]), percent),
    column(`Detected in ${comparison.reference}`, "pct_nz_reference",
      (row) => share(comparison.inReference[row]), percent),
  ].slice(0, comparison.hasSides ? undefined : -1);
}

/** The tested genes from the smallest p-value up, and then the untested ones. */
function allGenes(comparison) {
  const untested = comparison.status ? [...data.genes.keys()].filter((gene) => comparison.rowOf[gene] < 0) : [];
  return [...comparison.gene, ...untested];
}

/** The genes that match a search, in the order that was asked for. Exact matches lead, unless a column is sorted. */
function matchingGenes(comparison, { search, findingsOnly, sort }) {
  let genes = allGenes(comparison);
  if (findingsOnly) genes = genes.filter((gene) => comparison.finding[comparison.rowOf[gene]]);
  const whole = search.trim().toLowerCase();
  if (whole) {
    const words = [whole, ...whole.split(/[,;]/).map((word) => word.trim())].filter(Boolean);
    const namesOf = (gene) => [data.genes[gene], data.ids?.[gene] ?? ""].map((name) => name.toLowerCase());
    const isExact = (gene) => namesOf(gene).some((name) => words.includes(name));
    genes = genes.filter((gene) => namesOf(gene).some((name) => words.some((word) => name.includes(word))));
    if (!sort) genes = [...genes.filter(isExact), ...genes.filter((gene) => !isExact(gene))];
  }
  if (!sort) return genes;
  const sign = sort.descending ? -1 : 1;
  if (sort.name === "names") {
    const { compare } = new Intl.Collator("en", { numeric: true });
    return genes.sort((a, b) => sign * compare(data.genes[a], data.genes[b]));
  }
  const { value } = columnsOf(comparison).find((column) => column.name === sort.name);
  const keys = new Map(genes.map((gene) => [gene, comparison.rowOf[gene] < 0 ? NaN : value(comparison.rowOf[gene])]));
  const known = genes.filter((gene) => !Number.isNaN(keys.get(gene)));
  known.sort((a, b) => sign * (keys.get(a) - keys.get(b)));
  return [...known, ...genes.filter((gene) => Number.isNaN(keys.get(gene)))];
}

function headingRow(comparison, sort, onSort) {
  const heading = (text, name, className) => {
    const cell = element("th", { className }, element("button", { onclick: () => onSort(name) }, text));
    if (sort?.name === name) cell.ariaSort = sort.descending ? "descending" : "ascending";
    return cell;
  };
  const numbers = columnsOf(comparison).map((column) => heading(column.heading, column.name, "number"));
  const ids = data.ids ? [element("th", {}, "ID")] : [];
  return element("tr", {}, heading("Gene", "names", ""), element("th", {}, "Finding"), ...numbers, ...ids);
}

function geneRow(comparison, gene) {
  const [row, columns] = [comparison.rowOf[gene], columnsOf(comparison)];
  const cells = [element("td", {}, element("button", {}, data.genes[gene]))];
  if (row < 0) {
    cells.push(element("td", { colSpan: columns.length + 1, className: "quiet" }, whyMissing(comparison, gene)));
  } else {
    const finding = FINDINGS[comparison.finding[row]];
    cells.push(element("td", { className: finding }, finding));
    cells.push(...columns.map((column) => element("td", { className: "number" }, column.show(column.value(row)))));
  }
  if (data.ids) cells.push(element("td", { className: "quiet" }, data.ids[gene]));
  return element("tr", {}, ...cells);
}

/** Quote a label, with an apostrophe before one that a spreadsheet would run as a formula. */
function csvLabel(label) {
  const isFormula = /^([\t\r\n]|\s*[=+\-@＝＋－＠])/.test(label) && !/^-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$/.test(label);
  return `"${isFormula ? "'" : ""}${label.replaceAll('"', '""')}"`;
}

function csvLines(comparison, genes) {
  const columns = columnsOf(comparison);
  const labels = [...(comparison.split ? [comparison.split] : []), comparison.comparison].map(csvLabel);
  return genes.map((gene) => {
    const row = comparison.rowOf[gene];
    const numbers = columns.map((column) => (row < 0 ? NaN : column.value(row)));
    const names = [data.genes[gene], ...(data.ids ? [data.ids[gene]] : [])];
    const words = row < 0 ? ["", data.statuses[comparison.status[gene]]] : [FINDINGS[comparison.finding[row]], "tested"];
    const written = numbers.map((number) => (Number.isNaN(number) ? "" : Number(number.toPrecision(4))));
    return `${[...labels, ...names.map(csvLabel), ...written, ...words.map(csvLabel)].join(",")}\n`;
  });
}

/** Save pairs of a comparison and its genes. */
function download(parts) {
  const [first] = parts[0];
  const names = [...(first.split ? ["split"] : []), "comparison", "names", ...(data.ids ? ["id"] : [])];
  const heading = [...names, ...columnsOf(first).map((column) => column.name), "finding", "status"];
  const lines = parts.map(([comparison, genes]) => csvLines(comparison, genes).join(""));
  // The byte order mark tells Excel that the file is UTF-8.
  const file = new Blob(["\ufeff", `${heading.join(",")}\n`, ...lines], { type: "text/csv" });
  const link = element("a", { href: URL.createObjectURL(file), download: "ulvpy-genes.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
