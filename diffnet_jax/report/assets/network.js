// The network of one group. Zooming moves the nodes and keeps every size, so labels get room.

const LABEL_TURNS = [0, 0.25, -0.25, 0.5, -0.5, 1].map((turn) => turn * Math.PI);
const pairName = (edge) => `${data.nodes[edge.a].name} – ${data.nodes[edge.b].name}`;

class NetworkView {
  /** `onEdge` and `onNode` are told of clicks. */
  constructor(holder, { onEdge, onNode }) {
    Object.assign(this, { holder, onEdge, onNode, found: null, selected: null, hovered: null });
    this.view = { zoom: 1, dx: 0, dy: 0 };
    this.largest = data.edges.reduce((most, edge) => Math.max(most, Math.abs(edge.delta)), 0);
    holder.addEventListener("pointerdown", (event) => this.press(event));
    holder.addEventListener("pointermove", (event) => this.move(event));
    holder.addEventListener("click", (event) => this.click(event));
    holder.addEventListener("pointerleave", () => this.hover(null));
    holder.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15, this.pointer(event));
    }, { passive: false });
  }

  /** Draw the `limit` strongest edges of a group. */
  draw(group, limit) {
    const { svg, width, height } = canvas(this.holder, this.holder.clientHeight, "The network");
    const edges = data.edges.filter((edge) => edge.group === group && edge.delta !== 0).slice(0, limit);
    const [under, lines, dots, labels] = [0, 1, 2, 3].map(() => add(svg, "g"));
    set(labels, { stroke: "white", "stroke-width": 3, "stroke-linejoin": "round", "paint-order": "stroke" });
    const legendHeight = this.drawLegend(svg, width, height);
    Object.assign(this, { width, height: height - legendHeight, labels, hovered: null });
    this.halo = add(under, "line", { stroke: "#FCE6A8", "stroke-width": 13, "stroke-linecap": "round" });

    this.nodes = data.nodes.map((node, index) => ({ ...node, index, degree: 0 }));
    const crowding = Math.max(0.25, Math.min(1, (50 / edges.length) ** 0.4));
    // The strongest edges are drawn last, on top.
    this.links = edges.reverse().map((edge) => {
      const size = Math.abs(edge.delta) / this.largest;
      const thickness = crowding * 1.4 + Math.sqrt(crowding) * 4 * size;
      const line = add(lines, "line", { class: "edge", ...this.stroke(isPositive(edge.delta), thickness) });
      const [a, b] = [this.nodes[edge.a], this.nodes[edge.b]];
      a.degree++;
      b.degree++;
      return { edge, a, b, line, opacity: crowding + (1 - crowding) * Math.sqrt(size) };
    });
    this.shown = this.nodes.filter((node) => node.degree).sort((a, b) => b.degree - a.degree);
    const most = Math.max(6, (this.shown[0]?.degree ?? 0) - 1);
    const scale = Math.min(Math.sqrt(crowding), (60 / this.shown.length) ** 0.25);
    for (const node of this.shown) {
      node.radius = scale * Math.sqrt(22 + (100 * (node.degree - 1)) / most);
      node.width = textWidth(node.name);
      node.dot = add(dots, "circle", { class: "node", r: node.radius, stroke: "white" });
    }
    this.place();
  }

  stroke(positive, thickness) {
    const dashes = positive ? "none" : `${4 + 2 * thickness} ${2 + thickness / 2}`;
    const stroke = positive ? colours.positive : colours.negative;
    return { stroke, "stroke-width": thickness, "stroke-dasharray": dashes };
  }

  drawLegend(svg, width, height) {
    const step = 60 + Math.max(...data.legend.map(textWidth));
    const stacked = 2 * step > width;
    const top = height - (stacked ? 44 : 26);
    add(svg, "rect", { y: top, width, height: height - top, fill: "white" });
    data.legend.forEach((text, k) => {
      const [x, y] = stacked ? [0, top + 13 + 18 * k] : [k * step, top + 13];
      add(svg, "line", { x1: x, x2: x + 30, y1: y, y2: y, ...this.stroke(k === 0, 2.5) });
      add(svg, "text", { x: x + 36, y: y + 4 }, text);
    });
    return height - top;
  }

  place() {
    const [xs, ys] = ["x", "y"].map((axis) => extent(data.nodes.map((node) => node[axis]), 0.001));
    const fit = Math.min((this.width - 110) / (xs[1] - xs[0]), (this.height - 70) / (ys[1] - ys[0]), 130);
    const { zoom, dx, dy } = this.view;
    for (const node of this.shown) {
      node.px = this.width / 2 + dx + zoom * fit * (node.x - (xs[0] + xs[1]) / 2);
      node.py = this.height / 2 + dy - zoom * fit * (node.y - (ys[0] + ys[1]) / 2);
      set(node.dot, { cx: node.px, cy: node.py });
    }
    for (const { a, b, line } of this.links) set(line, { x1: a.px, y1: a.py, x2: b.px, y2: b.py });
    this.paint();
  }

  /** Fade whatever does not touch the hovered node or, failing that, a search's matches. */
  paint() {
    const focus = this.hovered?.dot ? new Set([this.hovered.index]) : this.found;
    const lit = new Set();
    for (const link of this.links) {
      const touches = !focus || focus.has(link.a.index) || focus.has(link.b.index);
      if (touches) lit.add(link.a).add(link.b);
      set(link.line, { opacity: !touches ? 0.07 : focus ? 1 : link.opacity });
    }
    for (const node of this.shown) set(node.dot, { fill: lit.has(node) ? colours.ink : colours.faint });
    const chosen = this.links.find((link) => link.edge === this.selected);
    set(this.halo, { display: chosen ? "inline" : "none" });
    if (chosen) set(this.halo, { x1: chosen.a.px, y1: chosen.a.py, x2: chosen.b.px, y2: chosen.b.py });
    const urgent = (node) => Boolean(focus?.has(node.index) || node === chosen?.a || node === chosen?.b);
    this.drawLabels(this.shown.filter((node) => lit.has(node)).sort((a, b) => urgent(b) - urgent(a)));
  }

  /** Try each label in a few directions, and leave it out if all of them cover something. */
  drawLabels(nodes) {
    this.labels.replaceChildren();
    const inside = (x, y, w, h) => x >= 0 && y >= 0 && x + w <= this.width && y + h <= this.height;
    const visible = nodes.filter((node) => inside(node.px, node.py, 0, 0));
    // In a crowd no place is clear of other nodes, and only the best connected are named.
    const crowded = visible.length > 90;
    const taken = crowded ? [] : visible.map(({ px, py, radius: r }) => [px - r / 2, py - r / 2, r, r]);
    for (const node of crowded ? visible.slice(0, 40) : visible) {
      for (const turn of LABEL_TURNS) {
        const [ux, uy] = [Math.cos(node.angle + turn), -Math.sin(node.angle + turn)];
        const side = (u) => (u > 0.4 ? 0 : u < -0.4 ? 1 : 0.5);
        const [w, h] = [node.width, 13];
        const x = node.px + ux * (node.radius + 3) - side(ux) * w;
        const y = node.py + uy * (node.radius + 3) - side(uy) * h;
        const covers = ([tx, ty, tw, th]) => x < tx + tw + 3 && tx < x + w + 3 && y < ty + th && ty < y + h;
        if (!inside(x, y, w, h) || taken.some(covers)) continue;
        taken.push([x, y, w, h]);
        add(this.labels, "text", { class: "name", x, y: y + 11 }, node.name);
        break;
      }
    }
  }

  zoom(factor, [x, y] = [this.width / 2, this.height / 2]) {
    const zoom = Math.max(0.5, Math.min(40, this.view.zoom * factor));
    const about = (shift, point) => point + ((shift - point) * zoom) / this.view.zoom;
    this.view = { zoom, dx: about(this.view.dx, x - this.width / 2), dy: about(this.view.dy, y - this.height / 2) };
    this.place();
  }

  reset() {
    this.view = { zoom: 1, dx: 0, dy: 0 };
    this.place();
  }

  pointer(event) {
    const box = this.holder.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  /** The node or link nearest to a point: thin lines are too hard to hit exactly. */
  nearest([x, y]) {
    const node = this.shown.find((each) => Math.hypot(each.px - x, each.py - y) < each.radius + 2);
    if (node) return node;
    let [best, least] = [null, 7];
    for (const link of this.links) {
      const [ax, ay] = [x - link.a.px, y - link.a.py];
      const [bx, by] = [link.b.px - link.a.px, link.b.py - link.a.py];
      const along = Math.max(0, Math.min(1, (ax * bx + ay * by) / (bx * bx + by * by)));
      const distance = Math.hypot(ax - along * bx, ay - along * by);
      if (distance <= least) [best, least] = [link, distance];
    }
    return best;
  }

  press(event) {
    this.grip = { x: event.clientX, y: event.clientY, ...this.view, dragged: false };
    this.holder.setPointerCapture(event.pointerId);
  }

  move(event) {
    const grip = event.buttons && this.grip;
    if (!grip) return this.hover(this.nearest(this.pointer(event)), event);
    const [dx, dy] = [event.clientX - grip.x, event.clientY - grip.y];
    grip.dragged ||= Math.hypot(dx, dy) > 4;
    if (!grip.dragged) return;
    this.view = { ...this.view, dx: grip.dx + dx, dy: grip.dy + dy };
    this.hover(null);
    this.place();
  }

  click(event) {
    const target = this.grip?.dragged ? null : this.nearest(this.pointer(event));
    this.grip = null;
    if (target?.edge) this.onEdge(target.edge);
    else if (target) this.onNode(target.name);
  }

  hover(target, event) {
    const tip = byId("tip");
    tip.hidden = !target;
    this.holder.style.cursor = target ? "pointer" : "";
    if (target) {
      const { edge } = target;
      tip.textContent = edge
        ? `${pairName(edge)}\nΔ = ${number(edge.delta)}; r ${edge.r.map(correlation).join(" → ")}`
        : `${target.name}\n${plural(target.degree, "edge")}`;
      tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
      tip.style.top = `${event.clientY + 14}px`;
    }
    const repaint = target !== this.hovered && (target?.dot || this.hovered?.dot);
    this.hovered = target;
    if (repaint) this.paint();
  }
}
