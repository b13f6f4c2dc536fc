"use strict";
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const { dims, spacing, arrays } = data.pictures;
const AXES = ["i", "j", "k"], NO_VALUE = 255, SIDE = 900, IS_VOLUME = dims[2] > 1;
const LINES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const sizes = dims.map((count, axis) => count * spacing[axis]);
const strides = [1, dims[0], dims[0] * dims[1]];
const short = (value) => String(Number(value.toPrecision(3))).replace("-", "−");
const view = { across: 2, right: 0, up: 1, slice: 0, turn: [0.6, 0.3] };

function element(parent, tag, text = "", attributes = {}) {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  node.textContent = text;
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return parent.appendChild(node);
}

// Blue through white to red, in even steps of the perceptual colour space Oklab.
const diverging = (() => {
  const context = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  return data.viridis.map((_, level) => {
    const signed = level / 127 - 1;
    context.fillStyle = `oklch(${0.98 - 0.56 * Math.abs(signed)} ${0.14 * Math.abs(signed)} ${signed < 0 ? 258 : 28})`;
    context.fillRect(0, 0, 1, 1);
    return [...context.getImageData(0, 0, 1, 1).data.slice(0, 3)];
  });
})();

const valueOf = ({ range: [low, high] }, level) => low + ((high - low) * level) / 254;
// A place is three 16-bit shares of the picture's size.
const share = (bytes, place, axis) => (bytes[6 * place + 2 * axis] + 256 * bytes[6 * place + 2 * axis + 1]) / 65535;

// `draw` fills the canvas, and returns the array whose range the colour bar shows.
function figure(row, title, unit, colours, draw) {
  const holder = element($(row), "figure");
  element(holder, "figcaption", title);
  const canvas = element(holder, "canvas", "", { role: "img", "aria-label": title });
  let labels;
  if (colours) {
    const bar = element(holder, "div", "", { class: "bar" });
    const strip = element(bar, "canvas", "", { width: 255, height: 1 }).getContext("2d");
    strip.putImageData(new ImageData(Uint8ClampedArray.from(colours.flatMap((colour) => [...colour, 255])), 256), 0, 0);
    const line = element(bar, "div");
    labels = ["", unit, ""].map((text) => element(line, "span", text));
  }
  const redraw = () => {
    const scale = SIDE / Math.max(sizes[view.right], sizes[view.up]);
    [canvas.width, canvas.height] = [view.right, view.up].map((axis) => Math.ceil(scale * sizes[axis]));
    const array = draw(canvas.getContext("2d"), canvas.width, canvas.height, colours);
    if (labels) [labels[0].textContent, labels[2].textContent] = array.range.map(short);
  };
  return { canvas, redraw };
}

// `colourAt` takes a place on the slice, in voxels.
function paint(context, width, height, colourAt) {
  const image = context.createImageData(width, height);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const colour = colourAt(((x + 0.5) / width) * dims[view.right], (1 - (y + 0.5) / height) * dims[view.up]);
      const place = 4 * (y * width + x);
      for (let part = 0; part < 4; part++) image.data[place + part] = colour[part] ?? 255;
    }
  }
  context.putImageData(image, 0, 0);
}

const levelAt = (array, x, y) => array.bytes[view.slice * strides[view.across] + x * strides[view.right] + y * strides[view.up]];

function interpolated(array, x, y) {
  const split = (place, axis) => {
    const low = Math.max(0, Math.min(Math.floor(place - 0.5), dims[axis] - 2));
    return [low, place - 0.5 - low];
  };
  const [[i, s], [j, t]] = [split(x, view.right), split(y, view.up)];
  const along = (row) => (1 - s) * levelAt(array, i, row) + s * levelAt(array, i + 1, row);
  return valueOf(array, (1 - t) * along(j) + t * along(j + 1));
}

// The array at the time that is chosen. The slider's first place stands for the mean.
function atTime(name) {
  const frame = Number($("time").value) - 1, all = arrays[name + " frames"], length = arrays[name].bytes.length;
  return frame < 0 || !all ? arrays[name] : { range: all.range, bytes: all.bytes.subarray(frame * length, (frame + 1) * length) };
}

const image = (name) => (context, width, height, colours) => {
  const array = atTime(name in arrays ? name : name + $("component").selectedIndex);
  paint(context, width, height, (x, y) => {
    const level = levelAt(array, Math.floor(x), Math.floor(y));
    return level === NO_VALUE ? [190, 194, 198] : colours[level];
  });
  return array;
};

function drawWall(context, width, height) {
  const line = (1.6 * sizes[view.right]) / width / data.pictures.voxel, zoom = Number($("zoom").value);
  paint(context, width, height, (x, y) => {
    const distance = interpolated(arrays.wall, x, y);
    const band = arrays.deviation ? 2 * zoom * interpolated(arrays.deviation, x, y) : 0;
    if (Math.abs(distance) < line) return [0, 0, 0];
    if (Math.abs(interpolated(arrays.first, x, y)) < line) return [230, 120, 0];
    return Math.abs(distance) < Math.min(band, 2.9) ? [120, 180, 235] : distance < 0 ? [255, 255, 255] : [238, 240, 242];
  });
  Object.assign(context, { font: "28px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  data.pictures.centres.forEach((centre, number) =>
    context.fillText(number, share(centre, 0, view.right) * width, (1 - share(centre, 0, view.up)) * height));
}

function drawShear(context, width, height, colours) {
  atTime("shear").bytes.forEach((level, point) => {
    const [x, y] = [view.right, view.up].map((axis) => share(arrays.points.bytes, point, axis));
    context.fillStyle = `rgb(${colours[level]})`;
    context.fillRect(x * width - 4, (1 - y) * height - 4, 8, 8);
  });
  return atTime("shear");
}

function drawMesh(context, width, height, colours) {
  const depth = (view.slice + 0.501) / dims[view.across];
  Object.assign(context, { strokeStyle: "#fff8", lineWidth: 0.7 });
  arrays.sizes.bytes.forEach((level, cell) => {
    const ends = (axis) => [2 * cell, 2 * cell + 1].map((place) => share(arrays.cells.bytes, place, axis));
    const [near, far] = ends(view.across);
    if (IS_VOLUME && (depth < near || depth >= far)) return;
    const [[left, right], [bottom, top]] = [ends(view.right), ends(view.up)];
    const box = [left * width, (1 - top) * height, (right - left) * width, (top - bottom) * height];
    context.fillStyle = `rgb(${colours[level]})`;
    context.fillRect(...box);
    context.strokeRect(...box);
  });
  return arrays.sizes;
}

// The multiples of 1, 2 or 5 times a power of ten that lie in a range, at least `least` apart.
function roundTicks(low, high, least) {
  const rough = (high - low) / 7, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, power * [1, 2, 5, 10].find((factor) => factor * power >= rough)), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// Each line is a list of [x, y, error bar].
function chart(row, title, [xName, yName], lines, logarithmic, names = []) {
  const points = lines.flat(), lifted = (y) => (logarithmic ? Math.log10(y) : y);
  if (!points.length) return;
  const holder = element($(row), "figure");
  element(holder, "figcaption", title);
  const svg = element(holder, "svg", "", { viewBox: "0 0 520 280", role: "img", "aria-label": title });
  const span = (values) => [Math.min(...values), Math.max(...values)].map((end, k, ends) => (ends[0] < ends[1] ? end : end + k));
  const [x0, x1] = span(points.map(([x]) => x)), [y0, y1] = span(points.flatMap(([, y, bar = 0]) => [lifted(y - bar), lifted(y + bar)]));
  const toX = (x) => 80 + (420 * (x - x0)) / (x1 - x0), toY = (y) => 235 - (220 * (y - y0)) / (y1 - y0);
  const heights = logarithmic ? [0, 1, 2, 3, 4].map((tick) => y0 + ((y1 - y0) * tick) / 4) : roundTicks(y0, y1, 0);
  for (const y of heights) {
    element(svg, "path", "", { d: `M80 ${toY(y)}H500`, stroke: "#d8dee4" });
    element(svg, "text", short(logarithmic ? 10 ** y : y), { x: 74, y: toY(y) + 4, "text-anchor": "end" });
  }
  for (const x of roundTicks(x0, x1, 1)) element(svg, "text", String(x), { x: toX(x), y: 254, "text-anchor": "middle" });
  element(svg, "text", xName, { x: 290, y: 274, "text-anchor": "middle" });
  element(svg, "text", yName, { transform: "translate(12 125) rotate(-90)", "text-anchor": "middle" });
  lines.forEach((line, number) => {
    const stroke = LINES[number % LINES.length];
    element(svg, "polyline", "", { points: line.map(([x, y]) => `${toX(x)},${toY(lifted(y))}`).join(" "), stroke, fill: "none" });
    for (const [x, y, bar = 0] of line) {
      element(svg, "path", "", { d: `M${toX(x)} ${toY(lifted(y - bar))}V${toY(lifted(y + bar))}`, stroke, "stroke-width": 4, "stroke-linecap": "round" });
    }
  });
  const legend = element(holder, "div", "", { class: "legend" });
  names.forEach((name, number) => name && element(legend, "span", "— " + name, { style: `color: ${LINES[number % LINES.length]}` }));
}

function drawCharts() {
  const meshes = [];
  data.history.forEach((step, k, steps) => {
    if (step.vessel !== steps[k - 1]?.vessel || step.level !== steps[k - 1]?.level) meshes.push([]);
    meshes.at(-1).push(step);
  });
  const lines = (of) => meshes.map((steps) => steps.map((step) => [step.number, of(step)]).filter(([, y]) => y > 0));
  const millimetres = data.pictures.millimetres;
  chart("history", "Objective", ["iteration", "misfit + prior"], lines((step) => step.misfit + step.prior), true);
  chart("history", "Farthest move of the wall", ["iteration", "mm"], lines((step) => step.step * millimetres), true);
  for (const { title, unit, lines } of data.curves) {
    const points = lines.map(([, curve]) => curve.map((point, frame) => [data.times ? 1e3 * data.times[frame] : frame, ...point]));
    chart("curves", title, [data.times ? "ms" : "frame", unit], points, false, lines.map(([name]) => name));
  }
}

// The slice across `axis` that holds the most fluid, with the amount.
function fullest(axis) {
  const counts = new Array(dims[axis]).fill(0);
  arrays.wall.bytes.forEach((level, voxel) => (counts[Math.floor(voxel / strides[axis]) % dims[axis]] += Math.max(127 - level, 0)));
  return [counts.indexOf(Math.max(...counts)), Math.max(...counts)];
}

async function start() {
  const packed = Uint8Array.from(atob(data.bytes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  for (const array of Object.values(arrays)) array.bytes = bytes.subarray(array.start, array.end);

  const shear = figure("mesh", IS_VOLUME ? "The wall in 3D" : "Wall shear stress", "Pa", data.viridis, IS_VOLUME ? drawScene : drawShear);
  const figures = [
    figure("velocity", "Data", "m/s", diverging, image("data")),
    figure("velocity", "Reconstruction", "m/s", diverging, image("fitted")),
    figure("velocity", "Residual", "m/s", diverging, image("residual")),
    figure("walls", "Wall", "", null, drawWall),
    arrays.pressure && figure("walls", "Pressure", "Pa", data.viridis, image("pressure")),
    arrays.resistance && figure("walls", "Resistance", "Pa·s/m²", data.viridis, image("resistance")),
    shear,
    figure("mesh", "Mesh", "cell size, mm", data.viridis, drawMesh),
  ].filter(Boolean);
  const redraw = () => {
    view.slice = Number($("slice").value);
    $("number").textContent = data.pictures.first[view.across] + view.slice * data.pictures.stride;
    $("moment").textContent = $("time").value > 0 ? `frame ${$("time").value - 1}` : "mean";
    const [width, height] = [view.right, view.up].map((axis) => short(sizes[axis]));
    $("extent").textContent = `Each picture is ${width} × ${height} mm, with ${AXES[view.right]} to the right and ${AXES[view.up]} up.`;
    figures.forEach((own) => own.redraw());
  };
  const cut = () => {
    view.across = $("axis").selectedIndex;
    [view.right, view.up] = [0, 1, 2].filter((axis) => axis !== view.across);
    if (IS_VOLUME && sizes[view.up] > sizes[view.right]) [view.right, view.up] = [view.up, view.right];
    Object.assign($("slice"), { max: dims[view.across] - 1, value: fullest(view.across)[0] });
    redraw();
  };

  const { components } = data.pictures, peaks = AXES.slice(0, components).map((_, c) => arrays["fitted" + c].range[1]);
  peaks.forEach((_, c) => element($("component"), "option", components > 1 ? "along " + AXES[c] : "through the plane"));
  $("component").selectedIndex = peaks.indexOf(Math.max(...peaks));
  const amounts = [0, 1, 2].map((axis) => fullest(axis)[1]);
  $("axis").selectedIndex = IS_VOLUME ? amounts.indexOf(Math.max(...amounts)) : 2;
  for (const node of [$("axis").parentNode, $("slice").parentNode, $("turning")]) node.hidden = !IS_VOLUME;
  $("time").max = data.pictures.frames;
  $("time").parentNode.hidden = $("near").hidden = !data.pictures.frames;
  $("axis").onchange = cut;
  $("component").onchange = $("zoom").onchange = $("slice").oninput = $("time").oninput = redraw;
  $("colour").onchange = $("streamlines").onchange = shear.redraw;
  shear.canvas.onpointermove = (event) => {
    if (!event.buttons || !IS_VOLUME) return;
    view.turn = [view.turn[0] + event.movementX / 100, view.turn[1] + event.movementY / 100];
    shear.redraw();
  };
  cut();
  drawCharts();
  document.body.dataset.ready = "true";
}
