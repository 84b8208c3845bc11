// One gene's level in each subject, as SVG.

const GOLDEN_RATIO = 0.618034; // Its multiples spread points evenly, with no random numbers.

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** The levels of a row's gene, or null if the report does not hold them. */
function levelsOf(comparison, row) {
  if (!comparison.samples || row >= comparison.lowest.length) return null;
  const count = comparison.samples.subject.length;
  const steps = comparison.levels.subarray(row * count, (row + 1) * count);
  return Array.from(steps, (step) => comparison.lowest[row] + step * comparison.step[row]);
}

function drawSubjects(samples, levels, width) {
  const [height, left, bottom] = [330, 58, 286];
  const svg = shape("svg", { width, height, role: "img", "aria-label": "The gene's level in each subject" });
  const line = (x1, y1, x2, y2, stroke, thickness = 1) =>
    svg.append(shape("line", { x1, y1, x2, y2, stroke, "stroke-width": thickness }));
  const write = (x, y, text, more = {}) => svg.append(shape("text", { x, y, "text-anchor": "middle", ...more }, text));

  const [low, high] = padded(samples.fromZero ? 0 : Math.min(...levels), Math.max(...levels));
  const y = linear(low, high, bottom, 8);
  line(left, 8, left, bottom, "#5b646b");
  line(left, bottom, width - 8, bottom, "#5b646b");
  for (const tick of ticksBetween(low, high, 6)) {
    line(left - 4, y(tick), left, y(tick), "#5b646b");
    write(left - 7, y(tick) + 4, formatTick(tick), { "text-anchor": "end" });
  }
  write(-bottom / 2, 12, samples.unit, { transform: "rotate(-90)" });

  let places;
  if (samples.quantity) {
    const range = padded(Math.min(...samples.quantity), Math.max(...samples.quantity));
    const x = linear(...range, left, width - 8);
    places = samples.quantity.map(x);
    for (const tick of ticksBetween(...range, width / 70)) write(x(tick), bottom + 17, formatTick(tick));
    write((left + width) / 2, height - 8, samples.quantityName);
  } else {
    const x = linear(-0.55, samples.groups.length - 0.45, left, width - 8);
    const numbers = new Map([...new Set(samples.subject)].map((subject, number) => [subject, number]));
    const offset = (subject) => 0.45 * (((0.5 + numbers.get(subject) * GOLDEN_RATIO) % 1) - 0.5);
    places = samples.group.map((group, i) => x(group + offset(samples.subject[i])));
    samples.groups.forEach((name, group) => {
      const members = levels.filter((_, i) => samples.group[i] === group);
      const mean = members.reduce((sum, level) => sum + level) / members.length;
      line(x(group - 0.33), y(mean), x(group + 0.33), y(mean), "black", 1.5);
      // Where the names are too long for one line, they take two in turn.
      const isCrowded = samples.groups.some((other) => other.length * 6.5 > x(1) - x(0));
      write(x(group), bottom + 17 + (isCrowded ? 15 * (group % 2) : 0), name);
    });
  }

  const last = new Map();
  samples.subject.forEach((subject, i) => {
    const previous = last.get(subject);
    if (previous !== undefined) line(places[previous], y(levels[previous]), places[i], y(levels[i]), "#c4c9cd");
    last.set(subject, i);
  });
  const largest = levels.length > 60 ? 4.5 : 8;
  const mostCells = Math.max(...samples.cells);
  levels.forEach((level, i) => {
    const r = Math.max(largest * Math.sqrt(samples.cells[i] / mostCells), 2);
    const who = [samples.subject[i], samples.groups[samples.group[i]]].filter(Boolean).join(", ");
    const hint = shape("title", {}, `${who}: ${formatNumber(level)} in ${samples.cells[i]} cells`);
    const fill = samples.colours[samples.group[i]];
    svg.append(shape("circle", { cx: places[i], cy: y(level), r, fill, "fill-opacity": 0.85, stroke: "white" }, hint));
  });
  return svg;
}

function padded(low, high) {
  const margin = (high - low || 1) * 0.06;
  return [low - margin, high + margin];
}

function subjectsCaption(samples) {
  const parts = ["A point is a sample, and its area shows its cells. The points are not adjusted for covariates."];
  if (new Set(samples.subject).size < samples.subject.length) parts.push(" Lines join the samples of a subject.");
  if (!samples.quantity) return [...parts, " Bars are the groups' means."];
  const named = samples.groups.map((name, group) => (name ? keyEntry(samples.colours[group], name) : ""));
  return [...parts, " ", ...named];
}

function keyEntry(colour, text) {
  return element("span", {}, element("b", { style: `color: ${colour}` }, "● "), text, " ");
}
