// Zooming, and values on hover, for the panels that panel.py draws. Names only ever become text.
(() => {
  const GRID = 1e6, NARROWEST = 1e-4;

  // As axes.py chooses them.
  function numbers(start, stop, most) {
    const low = Math.min(start, stop), high = Math.max(start, stop);
    let power = Math.floor(Math.log10((high - low) / most));
    const factor = [1, 2, 5, 10].find(k => k * 10 ** power * most >= (high - low) * 0.85);
    const step = factor * 10 ** power, first = Math.ceil(low / step);
    if (factor === 10) power += 1;
    const count = Math.min(Math.floor(high / step) - first + 1, 12);
    return Array.from({ length: count }, (_, k) => (first + k) * step).map(v => [v, written(v, power)]);
  }

  function written(value, power) {
    if (value === 0) return "0";
    const top = Math.floor(Math.log10(Math.abs(value))), digits = n => Math.min(Math.max(n, 0), 15);
    if (top > -4 && top < 6) return value.toFixed(digits(-power));
    return value.toExponential(digits(top - power)).replace("+", "");
  }

  function element(name, parent, className) {
    const made = parent.appendChild(document.createElement(name));
    made.className = className;
    made.hidden = true;
    return made;
  }

  class Panel {
    constructor(frame) {
      this.frame = frame;
      this.svg = frame.querySelector(".panel");
      const [left, right, bottom, top] = this.svg.dataset.ends.split(" ").map(Number);
      this.ends = [[left, right], [top, bottom]];
      this.view = [[0, 1], [0, 1]];  // the shares of the whole that are shown, from the top left
      this.groups = [...this.svg.querySelectorAll(".ticks")];
      this.ticks = this.groups.map((group, axis) => [...group.children].map(
        tick => [parseFloat(tick.getAttribute("xy"[axis])) / 100, tick]));
      this.symbols = [...this.svg.querySelectorAll("use")].map(use => [
        parseFloat(use.getAttribute("x")) / 100, parseFloat(use.getAttribute("y")) / 100, use]);
      this.points = this.symbols.map(([x, y, use]) => [x, y, use.parentNode.dataset.name]);
      for (const path of this.svg.querySelectorAll(".drawn path"))
        for (const [, x, y] of path.getAttribute("d").matchAll(/(-?\d+) (-?\d+)/g))
          this.points.push([x / GRID, y / GRID, path.dataset.name]);
      this.margin = frame.style.paddingLeft;
      [this.tip, this.spot, this.box] = ["tip", "spot", "box"].map(k => element("div", frame, k));
      this.reset = element("button", frame, "reset");
      this.reset.textContent = "Zoom out";
      this.reset.onclick = this.svg.ondblclick = () => this.show([[0, 1], [0, 1]]);
      this.svg.onpointerdown = event => this.press(event);
      this.svg.onpointermove = event => this.start ? this.drag(event) : this.hover(event);
      this.svg.onpointerup = event => this.release(event);
      this.svg.onpointercancel = () => { this.start = null; this.box.hidden = true; };
      this.svg.onpointerleave = event => { if (event.pointerType === "mouse") this.unhover(); };
    }

    value(axis, share) { const [a, b] = this.ends[axis]; return a + share * (b - a); }
    shown(axis, share) { const [a, b] = this.view[axis]; return (share - a) / (b - a); }
    named(axis) { return this.groups[axis].classList.contains("named"); }

    pointer(event) {
      const box = this.svg.getBoundingClientRect(), inside = v => Math.min(Math.max(v, 0), 1);
      return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height].map(inside);
    }

    place(node, [x, y], size) {
      const box = this.svg.getBoundingClientRect(), outer = this.frame.getBoundingClientRect();
      node.style.left = `${box.left - outer.left + x * box.width}px`;
      node.style.top = `${box.top - outer.top + y * box.height}px`;
      if (size) Object.assign(node.style, { width: `${size[0] * box.width}px`, height: `${size[1] * box.height}px` });
      node.hidden = false;
    }

    hover(event) {
      const [x, y] = this.pointer(event), { width, height } = this.svg.getBoundingClientRect();
      let nearest = null, least = Infinity;
      for (const point of this.points) {
        const a = this.shown(0, point[0]), b = this.shown(1, point[1]);
        const distance = Math.hypot((a - x) * width, (b - y) * height);
        if (distance <= least && Math.min(a, b) >= 0 && Math.max(a, b) <= 1) [nearest, least] = [point, distance];
      }
      if (!nearest) return this.unhover();
      const at = [0, 1].map(axis => this.shown(axis, nearest[axis]));
      const names = [this.frame.dataset.across, this.frame.dataset.up];
      const lines = names.map((name, axis) => (name && `${name}: `) + this.reading(axis, nearest[axis]));
      this.tip.textContent = [nearest[2], ...lines].filter(Boolean).join("\n");
      this.tip.style.transform = `translate(${-100 * at[0]}%, ${at[1] < 0.5 ? "1em" : "calc(-100% - 1em)"})`;
      this.place(this.tip, at);
      this.place(this.spot, at);
    }

    unhover() { this.tip.hidden = this.spot.hidden = true; }

    reading(axis, share) {
      if (this.named(axis)) {
        const distance = tick => Math.abs(tick[0] - share);
        return this.ticks[axis].reduce((a, b) => distance(b) < distance(a) ? b : a)[1].textContent;
      }
      const [a, b] = this.ends[axis], power = Math.ceil(Math.log10(Math.abs(b - a) * 2 / GRID));
      const text = written(Math.round(this.value(axis, share) / 10 ** power) * 10 ** power, power);
      return text.replace(/(\.\d*?)0+(?=$|e)/, "$1").replace(/\.(?=$|e)/, "");
    }

    press(event) {
      this.start = this.pointer(event);
      this.svg.setPointerCapture(event.pointerId);
      this.hover(event);
    }

    // A drag that is nearly level keeps the whole height, and likewise for the width.
    selection(event) {
      const { width, height } = this.svg.getBoundingClientRect();
      const spans = this.pointer(event).map((end, axis) => [this.start[axis], end].sort((a, b) => a - b));
      const long = spans.map(([a, b], axis) => (b - a) * [width, height][axis] > 15);
      return long.includes(true) && spans.map((span, axis) => long[axis] ? span : [0, 1]);
    }

    drag(event) {
      const spans = this.selection(event);
      if (!spans) return;
      this.unhover();
      this.place(this.box, spans.map(span => span[0]), spans.map(([a, b]) => b - a));
    }

    release(event) {
      const spans = this.start && this.selection(event);
      this.start = null;
      this.box.hidden = true;
      if (spans) this.show(spans.map((span, axis) => {
        const [a, b] = this.view[axis], [low, high] = span.map(share => a + share * (b - a));
        return [low, Math.max(high, low + NARROWEST)];
      }));
    }

    show(view) {
      const [[left, right], [top, bottom]] = this.view = view;
      const whole = view.map(([a, b]) => b - a === 1), percent = (axis, share) => `${100 * this.shown(axis, share)}%`;
      this.svg.querySelector(".drawn").setAttribute(
        "viewBox", [left, top, right - left, bottom - top].map(share => share * GRID).join(" "));
      for (const [x, y, use] of this.symbols) {
        use.setAttribute("x", percent(0, x));
        use.setAttribute("y", percent(1, y));
      }
      this.groups.forEach((group, axis) => {
        const ticks = whole[axis] || this.named(axis) ? this.ticks[axis] : this.newTicks(axis);
        const inside = ticks.filter(([share]) => share >= view[axis][0] && share <= view[axis][1]);
        inside.forEach(([share, tick]) => tick.setAttribute("xy"[axis], percent(axis, share)));
        group.replaceChildren(...inside.map(([, tick]) => tick));
      });
      const longest = Math.max(3, ...[...this.groups[1].children].map(tick => tick.textContent.length));
      this.frame.style.paddingLeft = whole[1] ? this.margin : `${0.62 * longest + 0.7}em`;
      this.reset.hidden = !whole.includes(false);
      this.unhover();
    }

    newTicks(axis) {
      const [a, b] = this.ends[axis], model = this.ticks[axis][0];
      const most = axis ? 5 : Math.max(Math.round(this.svg.getBoundingClientRect().width / 110), 2);
      return !model ? [] : numbers(...this.view[axis].map(k => this.value(axis, k)), most).map(([value, label]) => {
        const tick = model[1].cloneNode(true);
        tick.querySelector("text").textContent = label;
        return [(value - a) / (b - a), tick];
      });
    }
  }

  // A page may have hundreds of panels, so each is read only once the pointer reaches it.
  for (const frame of document.querySelectorAll(".simcred .frame"))
    frame.onpointerover = () => { frame.panel ??= new Panel(frame); };
})();
