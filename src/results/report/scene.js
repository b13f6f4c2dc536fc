// The wall of a volume in 3D, with streamlines. Places are in voxels, from the corner of the part that is shown.
const STREAMLINES = 70, STEP = 0.4;

// The value of an array at a place, from those of the eight voxels around it that have one.
function trilinear(array, place) {
  const low = place.map((x, axis) => Math.max(0, Math.min(Math.floor(x - 0.5), dims[axis] - 2)));
  let [sum, total] = [0, 0];
  for (let corner = 0; corner < 8; corner++) {
    let [voxel, weight] = [0, 1];
    for (let axis = 0; axis < 3; axis++) {
      const [side, along] = [(corner >> axis) & 1, Math.max(0, Math.min(place[axis] - 0.5 - low[axis], 1))];
      voxel += (low[axis] + side) * strides[axis];
      weight *= 1e-3 + (side ? along : 1 - along);
    }
    if (array.bytes[voxel] !== NO_VALUE) [sum, total] = [sum + weight * array.bytes[voxel], total + weight];
  }
  return sum / total;
}

const unit = (vector) => vector.map((own) => own / (Math.hypot(...vector) || 1));

// Each point of the wall, with its normal out of the fluid.
function wallPoints() {
  return Array.from(arrays.shear.bytes, (_, point) => {
    const place = dims.map((count, axis) => count * share(arrays.points.bytes, point, axis));
    const beside = (axis, step) => trilinear(arrays.wall, place.with(axis, place[axis] + step));
    return { place, normal: unit(spacing.map((size, axis) => (beside(axis, 0.6) - beside(axis, -0.6)) / size)) };
  });
}

// Lines of places, by the midpoint rule, both ways from seeds that are spread over the fluid.
function streamlines() {
  const velocity = [0, 1, 2].map((c) => atTime("fitted" + c));
  const heading = (place) => unit(velocity.map((array, axis) => valueOf(array, trilinear(array, place)) / spacing[axis]));
  const isFluid = (place) => place.every((x, axis) => x > 0 && x < dims[axis]) && trilinear(arrays.wall, place) < 120;
  const trace = (seed, step) => {
    const line = [seed], moved = (place, along, share) => place.map((x, axis) => x + share * step * along[axis]);
    while (line.length < (2 * Math.max(...dims)) / STEP && isFluid(line.at(-1))) {
      line.push(moved(line.at(-1), heading(moved(line.at(-1), heading(line.at(-1)), 0.5)), 1));
    }
    return line;
  };
  const fluid = [...arrays.wall.bytes.keys()].filter((voxel) => arrays.wall.bytes[voxel] < 100);
  const seeds = Array.from({ length: fluid.length && STREAMLINES }, (_, k) => fluid[Math.floor(((k * 0.618034) % 1) * fluid.length)]);
  return seeds.flatMap((voxel) => [STEP, -STEP].map((step) => trace(dims.map((count, axis) => (Math.floor(voxel / strides[axis]) % count) + 0.5), step)));
}

const remembered = {};
const once = (key, make) => (remembered[key] ??= make());

function drawScene(context, width, height, colours) {
  context.canvas.height = height = Math.max(height, Math.round(0.7 * width));
  const [[yaw, pitch], scale] = [view.turn, Math.min(width, 1.3 * height) / Math.hypot(...sizes)];
  // To the right, up and towards the viewer.
  const turned = (vector) => {
    const [x, y, z] = [view.right, view.up, view.across].map((axis) => vector[axis]), depth = z * Math.cos(yaw) - x * Math.sin(yaw);
    return [x * Math.cos(yaw) + z * Math.sin(yaw), y * Math.cos(pitch) - depth * Math.sin(pitch), y * Math.sin(pitch) + depth * Math.cos(pitch)];
  };
  const seen = (place) => {
    const [x, y, depth] = turned(place.map((own, axis) => (own - dims[axis] / 2) * spacing[axis] * scale));
    return [width / 2 + x, height / 2 - y, depth];
  };
  const [name, isCut, time] = [$("colour").value, $("streamlines").checked, $("time").value];
  const [array, points] = [atTime(name), once("points", wallPoints)];
  const levels = name === "shear" ? array.bytes : once("pressure" + time, () => points.map(({ place }) => Math.round(trilinear(array, place))));
  const dot = Math.max(5, (1.6 * width) / Math.sqrt(points.length));
  const pieces = points.flatMap(({ place, normal }, point) => {
    const [facing, [x, y, depth]] = [turned(normal)[2], seen(place)];
    const fill = (colours[levels[point]] ?? [190, 194, 198]).map((part) => part * (0.7 + 0.3 * Math.abs(facing)));
    const draw = () => Object.assign(context, { fillStyle: `rgb(${fill})` }).fillRect(x - dot / 2, y - dot / 2, dot, dot);
    return isCut && facing > 0.1 ? [] : [{ depth, draw }];
  });
  for (const line of isCut ? once("lines" + time, streamlines) : []) {
    line.map(seen).forEach(([x, y, depth], k, all) => {
      const draw = () => context.stroke(new Path2D(`M${all[k - 1][0]} ${all[k - 1][1]}L${x} ${y}`));
      if (k) pieces.push({ depth: depth + dot / 2, draw });
    });
  }
  Object.assign(context, { strokeStyle: "#ff8a3dc0", lineWidth: 1 });
  pieces.sort((a, b) => a.depth - b.depth).forEach((piece) => piece.draw());
  return array;
}
