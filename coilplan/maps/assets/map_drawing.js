// What all parts of the map share. Users' text reaches the page only through textContent.
function element(tag, text, className) {
  const node = document.createElement(tag);
  node.textContent = text ?? "";
  node.dir = "auto";
  if (className) node.className = className;
  return node;
}

function button(text, onClick, className) {
  return Object.assign(element("button", text, className), { type: "button", onclick: onClick });
}

function clock(seconds) {
  const minutes = Math.floor((seconds < 0 ? seconds + 86400 : seconds) / 60);
  return [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
}

function isPrinting() {
  return document.body.classList.contains("printing");
}

function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

// The last place in an ascending list whose value is at most `value`, or 0.
function placeIn(list, value) {
  let [low, high] = [0, list.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (list[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

// Geometry is kept in world points, which are pixels at zoom 0, so that drawing takes one multiplication.
// A shape is a list of them. Equal places share one object, which is how lines find their common streets.
const worldPoints = new Map();

function toWorld(latLng) {
  return L.CRS.EPSG3857.latLngToPoint(L.latLng(latLng), 0);
}

function toLatLng(point) {
  return L.CRS.EPSG3857.pointToLatLng(L.point(point.x, point.y), 0);
}

function decodeShapes({ steps, sizes }) {
  let [at, lat, lon] = [0, 0, 0];
  return sizes.map((size) => {
    const shape = [];
    for (let i = 0; i < size; i++) {
      const key = (lat += steps[at++]) * 4e7 + (lon += steps[at++]);
      let point = worldPoints.get(key);
      if (!point) worldPoints.set(key, (point = Object.assign(toWorld([lat / 1e5, lon / 1e5]), { id: worldPoints.size })));
      if (point !== shape.at(-1)) shape.push(point);
    }
    return shape;
  });
}

function lengthsAlong(shape) {
  let sum = 0;
  return (shape.lengths ??= shape.map((point, i) => (sum += i ? point.distanceTo(shape[i - 1]) : 0)));
}

function pointAlong(shape, share) {
  const lengths = lengthsAlong(shape);
  const length = share * lengths.at(-1);
  const i = placeIn(lengths, length);
  const [from, to] = [shape[i], shape[i + 1] ?? shape[i]];
  const part = (length - lengths[i]) / (lengths[i + 1] - lengths[i]) || 0;
  return L.point(from.x + part * (to.x - from.x), from.y + part * (to.y - from.y));
}

function partOf(shape, fromShare, toShare) {
  const lengths = lengthsAlong(shape);
  const [first, last] = [fromShare, toShare].map((share) => placeIn(lengths, share * lengths.at(-1)));
  return [pointAlong(shape, fromShare), ...shape.slice(first + 1, last + 1), pointAlong(shape, toShare)];
}

// How far along the edge from `from` to `to` its nearest place to `point` lies, and how far off that is.
function nearestOnEdge(point, from, to) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const share = Math.max(0, Math.min(1, ((point.x - from.x) * dx + (point.y - from.y) * dy) / (dx * dx + dy * dy) || 0));
  return { share, distance: Math.sqrt((from.x + share * dx - point.x) ** 2 + (from.y + share * dy - point.y) ** 2) };
}

// The part of the world on the screen, and a margin around it.
class Frame {
  constructor(map, margin = 0) {
    this.zoom = map.getZoom();
    this.scale = 2 ** this.zoom;
    this.size = map.getSize().add([2 * margin, 2 * margin]);
    this.corner = map.getPixelBounds().min.subtract([margin, margin]);
  }

  pixel(point) {
    return { x: point.x * this.scale - this.corner.x, y: point.y * this.scale - this.corner.y };
  }

  holds({ x, y }) {
    return x >= 0 && y >= 0 && x <= this.size.x && y <= this.size.y;
  }

  // The shape's pixels, less those within `gap` of the one before; none if it lies off the screen.
  pixels(shape, gap = 1.5) {
    shape.bounds ??= L.bounds(shape);
    const [low, high] = [this.pixel(shape.bounds.min), this.pixel(shape.bounds.max)];
    if (high.x < -20 || high.y < -20 || low.x > this.size.x + 20 || low.y > this.size.y + 20) return [];
    const pixels = [this.pixel(shape[0])];
    for (let i = 1; i < shape.length; i++) {
      const [next, last] = [this.pixel(shape[i]), pixels.at(-1)];
      if (i === shape.length - 1 || Math.abs(next.x - last.x) + Math.abs(next.y - last.y) > gap) pixels.push(next);
    }
    return pixels;
  }
}

function strokeShapes(pen, frame, shapes, colour, width, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).setLineDash(dashes);
  for (const shape of shapes) {
    const pixels = frame.pixels(shape);
    if (pixels.length < 2) continue;
    pen.beginPath(); // many short paths are drawn much faster than one long one
    for (const { x, y } of pixels) pen.lineTo(x, y);
    pen.stroke();
  }
}

function drawDot(pen, { x, y }, radius, fill, rim, rimWidth) {
  Object.assign(pen, { fillStyle: fill, strokeStyle: rim, lineWidth: rimWidth }).beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

// A canvas that `paint(pen, frame)` fills after each move. Leaflet's own shapes are too slow by the thousand.
const Sheet = L.Layer.extend({
  initialize(name, zIndex, paint, margin = 120) {
    Object.assign(this, { paint, margin, canvas: element("canvas", "", `sheet leaflet-zoom-animated ${name}`) });
    this.canvas.style.zIndex = zIndex;
  },
  onAdd(map) {
    this.map = map;
    map.getPane("mapPane").append(this.canvas);
    this.place();
  },
  onRemove() {
    this.canvas.remove();
    this.map = null;
  },
  getEvents() {
    const pinch = () => this.stretch({ center: this.map.getCenter(), zoom: this.map.getZoom() });
    return { moveend: this.place, zoomanim: this.stretch, zoom: pinch };
  },
  place() {
    // Chromium prints whatever was cleared on a canvas as solid white, so paper gets a canvas that never was.
    if (isPrinting()) this.canvas.replaceWith((this.canvas = this.canvas.cloneNode()));
    const { x, y } = (this.frame = new Frame(this.map, this.margin)).size;
    this.density = Math.min(2, Math.max(devicePixelRatio, isPrinting() ? 2 : 1));
    Object.assign(this.canvas, { width: x * this.density, height: y * this.density });
    Object.assign(this.canvas.style, { width: `${x}px`, height: `${y}px` });
    L.DomUtil.setPosition(this.canvas, this.map.containerPointToLayerPoint([-this.margin, -this.margin]));
    this.fill();
  },
  stretch({ center, zoom }) {
    const factor = 2 ** (zoom - this.frame.zoom);
    const screenCorner = this.map.project(center, zoom).subtract(this.map.getSize().divideBy(2));
    const corner = this.frame.corner.multiplyBy(factor).subtract(screenCorner);
    L.DomUtil.setTransform(this.canvas, this.map.containerPointToLayerPoint(corner), factor);
  },
  redraw() {
    if (!this.map) return;
    this.canvas.getContext("2d").clearRect(0, 0, this.canvas.width, this.canvas.height);
    this.fill();
  },
  fill() {
    const pen = this.canvas.getContext("2d");
    pen.save();
    pen.scale(this.density, this.density);
    pen.lineCap = pen.lineJoin = "round";
    this.paint(pen, this.frame);
    pen.restore();
  },
});

// The item nearest to a click, if one lies within `reach` pixels.
function nearestTo(latLng, zoom, reach, items, pointOf) {
  const click = toWorld(latLng);
  let [best, least] = [null, reach / 2 ** zoom];
  for (const item of items) {
    const distance = click.distanceTo(pointOf(item));
    if (distance < least) [best, least] = [item, distance];
  }
  return best;
}

// The place of a percentage among classes of [upper limit, colour].
function classOf(classes, percent) {
  const index = classes.findIndex(([limit]) => percent < limit);
  return index < 0 ? classes.length - 1 : index;
}
