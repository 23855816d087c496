// Axes, lines and dots on a canvas.

const MARK_SPACING_PX = 40;

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

export class Plot {
  // An axis is {range, ticks, label}, where label turns a tick into text.
  constructor(canvas, x, y, square = false) {
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = (this.pen = canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    const box = (this.box = { left: square ? 24 : 42, top: 10, width: width - (square ? 32 : 56), height: height - 32 });
    if (square) {
      const side = Math.min(box.width, box.height);
      Object.assign(box, { left: box.left + (box.width - side) / 2, top: box.top + (box.height - side) / 2, width: side, height: side });
    }
    const share = ([low, high], value) => (value - low) / (high - low);
    this.x = (value) => box.left + box.width * share(x.range, value);
    this.y = (value) => box.top + box.height * (1 - share(y.range, value));

    Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: colour("faint"), textBaseline: "middle" });
    const grid = { colour: colour("line"), width: 1 };
    for (const tick of x.ticks) {
      this.line([tick, tick], y.range, grid);
      pen.textAlign = "center";
      pen.fillText((x.label ?? String)(tick), this.x(tick), box.top + box.height + 12);
    }
    for (const tick of y.ticks) {
      this.line(x.range, [tick, tick], grid);
      pen.textAlign = "right";
      pen.fillText((y.label ?? String)(tick), box.left - 6, this.y(tick));
    }
    pen.beginPath();
    pen.rect(box.left, box.top - 2, box.width, box.height + 4);
    pen.clip();
  }

  // A value that is not finite leaves a gap. One between two gaps becomes a short dash.
  line(xs, ys, { colour, width = 2, dash = [] }) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dash);
    pen.beginPath();
    ys.forEach((value, n) => {
      if (!Number.isFinite(value)) return;
      if (!Number.isFinite(ys[n - 1])) pen.moveTo(this.x(xs[n]) - (Number.isFinite(ys[n + 1]) ? 0 : 3), this.y(value));
      pen.lineTo(this.x(xs[n]), this.y(value));
    });
    pen.stroke();
  }

  // An upper limit: a dotted line, with the usual open triangles, which point to where the value lies.
  limit(xs, ys, colour) {
    const { pen } = this;
    this.line(xs, ys, { colour, width: 1.2, dash: [1.5, 3.5] });
    pen.setLineDash([]);
    pen.beginPath();
    let nextX = -Infinity;
    ys.forEach((value, n) => {
      const x = this.x(xs[n]);
      const continuesRun = Number.isFinite(ys[n - 1]);
      if (!Number.isFinite(value) || (continuesRun && x < nextX)) return;
      pen.moveTo(x - 4, this.y(value));
      pen.lineTo(x + 4, this.y(value));
      pen.lineTo(x, this.y(value) + 7);
      pen.closePath();
      nextX = x + MARK_SPACING_PX;
    });
    pen.stroke();
  }

  // Shades a stretch of the x axis.
  band([from, to], colour) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: 0.1 });
    this.pen.fillRect(this.x(from), this.box.top, this.x(to) - this.x(from), this.box.height);
    this.pen.globalAlpha = 1;
  }

  dots(xs, ys, colour, size, opacity = 1) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
    ys.forEach((value, n) => this.pen.fillRect(this.x(xs[n]) - size / 2, this.y(value) - size / 2, size, size));
    this.pen.globalAlpha = 1;
  }

  note(text) {
    const { pen, box } = this;
    Object.assign(pen, { fillStyle: colour("faint"), textAlign: "center" });
    pen.fillText(text, box.left + box.width / 2, box.top + box.height / 2);
  }
}
