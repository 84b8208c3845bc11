// The volcano, on a canvas: tens of thousands of SVG points would make the page slow.

const MOST_NAMED = 8;
const NEAR = 14; // pixels within which a pointer means a gene

/** Draw a comparison's points, and return the maps from numbers to pixels. */
function drawPoints(canvas, comparison, margin, radius) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const context = canvas.getContext("2d");
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  context.scale(devicePixelRatio, devicePixelRatio);

  const { effect, logP, finding } = comparison;
  let reach = 0;
  for (const value of effect) if (Number.isFinite(value)) reach = Math.max(reach, Math.abs(value - comparison.null));
  reach = reach * 1.1 || 1;
  const range = [comparison.unsigned ? 0 : comparison.null - reach, comparison.null + reach];
  const top = Math.max(logP[0] ?? 1, 1) * 1.1;
  const x = linear(...range, margin.left, width - margin.right);
  const y = linear(0, top, height - margin.bottom, margin.top);
  FINDING_COLOURS.forEach((colour, kind) => {
    context.fillStyle = colour;
    const size = kind ? radius * 1.2 : radius;
    const isTaken = new Uint8Array(width * height); // Most genes share a pixel with another, and need no drawing.
    for (let row = 0; row < effect.length; row++) {
      if (finding[row] !== kind) continue;
      const [left, down] = [x(effect[row]), y(logP[row])];
      const pixel = Math.floor(down) * width + Math.floor(left);
      if (isTaken[pixel]) continue;
      isTaken[pixel] = 1;
      context.beginPath();
      context.arc(left, down, size, 0, 2 * Math.PI);
      context.fill();
    }
  });
  return { context, x, y, range, top, width, height };
}

function drawThumbnail(canvas, comparison) {
  drawPoints(canvas, comparison, { left: 2, right: 2, top: 2, bottom: 2 }, comparison.gene.length > 200 ? 0.7 : 1.6);
}

/** Draw the large volcano, and return a function that finds the row nearest to a pixel, or -1. */
function drawVolcano(canvas, comparison, chosenGene) {
  const margin = { left: 48, right: 10, top: 8, bottom: 42 };
  const frame = drawPoints(canvas, comparison, margin, comparison.gene.length > 1000 ? 1.7 : 3);
  const { context, x, y } = frame;
  drawAxes(frame, margin, comparison.axis);

  const chosen = comparison.rowOf[chosenGene] ?? -1;
  const leading = [...Array(Math.min(MOST_NAMED, comparison.gene.length)).keys()];
  const taken = [];
  for (const row of new Set(chosen < 0 ? leading : [chosen, ...leading])) {
    const [left, top] = [x(comparison.effect[row]), y(comparison.logP[row])];
    writeName(frame, data.genes[comparison.gene[row]], left, top, taken);
    if (row !== chosen) continue;
    context.strokeStyle = "black";
    context.lineWidth = 1.5;
    context.beginPath();
    context.arc(left, top, 6, 0, 2 * Math.PI);
    context.stroke();
  }
  return (left, top) => {
    let [nearest, least] = [-1, NEAR];
    for (let row = 0; row < comparison.gene.length; row++) {
      const distance = Math.hypot(x(comparison.effect[row]) - left, y(comparison.logP[row]) - top);
      if (distance < least) [nearest, least] = [row, distance];
    }
    return nearest;
  };
}

function drawAxes({ context, x, y, range, top, width, height }, margin, name) {
  Object.assign(context, { font: "12px system-ui, sans-serif", fillStyle: "#1c2226", strokeStyle: "#5b646b" });
  const bottom = height - margin.bottom;
  context.beginPath();
  context.moveTo(margin.left, margin.top);
  context.lineTo(margin.left, bottom);
  context.lineTo(width - margin.right, bottom);
  Object.assign(context, { textAlign: "right", textBaseline: "middle" });
  for (const tick of ticksBetween(0, top, 6)) {
    context.moveTo(margin.left - 4, y(tick));
    context.lineTo(margin.left, y(tick));
    context.fillText(formatTick(tick), margin.left - 7, y(tick));
  }
  context.textAlign = "center";
  for (const tick of ticksBetween(...range, width / 60)) {
    context.moveTo(x(tick), bottom);
    context.lineTo(x(tick), bottom + 4);
    context.fillText(formatTick(tick), x(tick), bottom + 14);
  }
  context.stroke();
  context.fillText(name, (margin.left + width - margin.right) / 2, height - 9);
  context.save();
  context.rotate(-Math.PI / 2);
  context.fillText("−log₁₀ p-value", -bottom / 2, 9);
  context.restore();
}

/** Write a name beside its point. It is left out if it would cover another: pointing still shows it. */
function writeName({ context, width }, name, left, top, taken) {
  const length = context.measureText(name).width;
  const isFree = (start) =>
    start > 50 &&
    start + length < width &&
    taken.every((box) => Math.abs(box.top - top) > 12 || start > box.end + 12 || start + length < box.start - 12);
  const start = [left + 8, left - 8 - length].find(isFree);
  if (start === undefined) return;
  taken.push({ start, end: start + length, top });
  Object.assign(context, { textAlign: "left", strokeStyle: "white", lineWidth: 3, lineJoin: "round" });
  context.strokeText(name, start, top);
  context.fillText(name, start, top);
}
