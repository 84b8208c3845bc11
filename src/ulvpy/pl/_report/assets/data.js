// The report's data, and the helpers that all its parts share. Labels reach the page only as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const ARRAY_TYPES = { f4: Float32Array, u4: Uint32Array, u2: Uint16Array, u1: Uint8Array };
const FINDINGS = ["", "higher", "lower", "differs"];
const FINDING_COLOURS = ["#bbbbbb", "#d1402b", "#0072b2", "#333333"];
const MISSING_SHARE = 65535;
const unpacked = new Map();

/** A comparison with its arrays, which hold the tested genes from the smallest p-value up. */
function comparisonAt(index) {
  if (!unpacked.has(index)) {
    const text = atob(byId(`block-${index}`).textContent);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const comparison = { ...data.comparisons[index] };
    let offset = 0;
    for (const [name, type, length] of comparison.arrays) {
      comparison[name] = new ARRAY_TYPES[type](bytes.buffer, offset, length);
      offset += comparison[name].byteLength;
    }
    comparison.rowOf = new Int32Array(data.genes.length).fill(-1);
    comparison.gene.forEach((gene, row) => (comparison.rowOf[gene] = row));
    unpacked.set(index, comparison);
  }
  return unpacked.get(index);
}

function comparisonName({ split, comparison }) {
  return split ? `${split}: ${comparison}` : comparison;
}

/** Why a gene has no row in a comparison. */
function whyMissing(comparison, gene) {
  if (!comparison.status) return "not tested, or left out of this report";
  return `not tested (${data.statuses[comparison.status[gene]]})`;
}

function byId(id) {
  return document.getElementById(id);
}

/** Make an element. Children that are strings become text. */
function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function formatNumber(value) {
  if (Number.isNaN(value)) return "";
  const rounded = Number(value.toPrecision(3));
  const text = rounded !== 0 && Math.abs(rounded) < 1e-3 ? rounded.toExponential(1) : String(rounded);
  return text.replace(/^-/, "−");
}

/** With the same decimals in a whole column, where the scale is known. */
function formatEffect(value) {
  const decimals = { logfoldchanges: 2, pi: 3 }[data.column];
  if (!decimals || Number.isNaN(value) || Math.abs(value) < 0.01) return formatNumber(value);
  return value.toFixed(decimals).replace(/^-/, "−");
}

function formatP(value) {
  if (Number.isNaN(value)) return "";
  return value < 1e-3 ? value.toExponential(1) : value.toPrecision(2);
}

function formatInterval(low, high) {
  return Number.isNaN(low) ? "" : `${formatEffect(low)} to ${formatEffect(high)}`;
}

/** Round numbers between two bounds, about as many as asked for. */
function ticksBetween(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) ticks.push(Number((i * step).toPrecision(12)));
  return ticks;
}

function formatTick(value) {
  return String(value).replace(/^-/, "−");
}

/** The linear map from one range to another. */
function linear(low, high, start, end) {
  return (value) => start + ((value - low) / (high - low)) * (end - start);
}
