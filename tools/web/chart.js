// Line, area and bar charts in SVG, with a legend and a tooltip.
//
//   chart.lines(container, {x, y, series, stacked, marks, height})
//   chart.bars(container, {x, y, labels, series, stacked, height})
//
// An axis is {label, format, log, min, max}; all are optional. A series is {name, color, dashed,
// dots, outline} with `points` ([[x, y], ...], x rising) for lines, or `values` for bars. Stacked
// series share their x values; an `outline` one stays out of the stack. A mark is {x, label}.
const chart = (() => {
  const { html, svg } = page;
  const margin = { left: 66, right: 22, top: 14, bottom: 24, label: 16 };
  const color = (series, index) => series.color ?? `var(--series-${index % 8})`;
  const wording = (axis) => axis.format ?? format.compact;
  const swatch = (fill) => html("span", { class: "swatch", style: `background:${fill}` });

  // The least round step that is at least `rough`, in the units that the axis is worded in.
  function roundStep(rough, axis) {
    if (axis.format === format.bytes) return 2 ** Math.ceil(Math.log2(rough));
    if (axis.format === format.seconds && rough > 30) {
      const unit = rough > 1800 ? 3600 : 60;
      return unit * [1, 2, 5, 10, 15, 30, Math.ceil(rough / unit)].find((n) => n * unit >= rough);
    }
    const power = 10 ** Math.floor(Math.log10(rough));
    return power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  }

  function logTicks(low, high, most, axis) {
    const base = axis.format === format.bytes || high / low < 200 ? 2 : 10;
    const exponent = (value) => Math.log(value) / Math.log(base);
    const stride = Math.ceil(exponent(high / low) / most);
    const ticks = [];
    for (let n = Math.ceil(exponent(low) - 1e-9); n <= exponent(high) + 1e-9; n += stride)
      ticks.push(base ** n);
    return ticks.length > 1 ? ticks : [low, high];
  }

  // Maps values to the pixels `from` to `to`. `widen` ends a linear axis on a tick.
  function scale(axis, values, from, to, pixelsATick, widen) {
    const usable = values.filter((value) => !axis.log || value > 0);
    const extreme = (pick) => (usable.length ? usable.reduce((a, b) => pick(a, b)) : 1);
    const low = axis.min ?? (widen && !axis.log ? 0 : extreme(Math.min));
    let high = axis.max ?? extreme(Math.max);
    if (!(high > low)) high = axis.log ? low * 2 : low + Math.max(1, low);
    const most = Math.max(2, Math.abs(to - from) / pixelsATick);
    let ticks;
    if (axis.log) {
      ticks = logTicks(low, high, most, axis);
    } else {
      const step = roundStep((high - low) / most, axis);
      if (widen && axis.max === undefined) high = Math.ceil(high / step) * step;
      const first = Math.ceil(low / step);
      const length = Math.floor(high / step + 1e-9) - first + 1;
      ticks = Array.from({ length }, (_, i) => (first + i) * step);
    }
    const warp = axis.log ? (value) => Math.log(Math.max(value, low)) : (value) => value;
    const at = (value) => from + ((warp(value) - warp(low)) / (warp(high) - warp(low))) * (to - from);
    return { at, ticks };
  }

  // An empty plot with its y axis; `box` holds the edges of the area inside the axes.
  function frame(options, width, yValues) {
    const { x = {}, y = {}, height = 220 } = options;
    const box = {
      left: margin.left + (y.label ? margin.label : 0),
      right: Math.max(width - margin.right, 140),
      top: margin.top,
      bottom: height - margin.bottom - (x.label ? margin.label : 0),
    };
    const root = svg("svg", { width, height, role: "img" });
    root.setAttribute("aria-label", `Chart of ${options.series.map((s) => s.name).join(", ")}`);
    const text = (attributes, words) =>
      root.append(svg("text", { "text-anchor": "middle", ...attributes }, words));
    const yScale = scale(y, yValues, box.bottom, box.top, 32, true);
    for (const tick of yScale.ticks) {
      const at = yScale.at(tick);
      root.append(svg("line", { class: "grid", x1: box.left, x2: box.right, y1: at, y2: at }));
      text({ x: box.left - 8, y: at + 4, "text-anchor": "end" }, wording(y)(tick));
    }
    if (x.label) text({ x: (box.left + box.right) / 2, y: height - 4 }, x.label);
    if (y.label) text({ transform: `translate(11 ${(box.top + box.bottom) / 2}) rotate(-90)` }, y.label);
    const xTick = (at, words) => text({ x: at, y: box.bottom + 16 }, words);
    return { root, box, yAt: yScale.at, text, xTick };
  }

  // Each series' [bottom, top] at each index.
  function spans(options, valuesOf) {
    const totals = [];
    return options.series.map((series) =>
      valuesOf(series).map((value, i) => {
        if (!options.stacked || series.outline) return [0, value];
        const bottom = totals[i] ?? 0;
        return [bottom, (totals[i] = bottom + value)];
      }),
    );
  }

  function mount(container, options, draw) {
    const entry = (series, i) => html("span", {}, swatch(color(series, i)), series.name);
    const plot = html("div", { class: "chart" });
    container.replaceChildren(plot);
    if (options.series.length > 1)
      container.append(html("div", { class: "legend" }, ...options.series.map(entry)));
    page.responsive(plot, (width) => plot.replaceChildren(draw(width)));
  }

  // A tooltip's line for each series that `valueOf` has a value for.
  const readings = (options, valueOf) =>
    options.series.flatMap((series, i) => {
      const value = valueOf(series);
      if (value === undefined) return [];
      const words = `${series.name}: ${wording(options.y ?? {})(value)}`;
      return [html("span", {}, swatch(color(series, i)), words)];
    });

  function drawSeries(root, series, paint, tops, bottoms) {
    const path = (points) => points.map((point) => point.map((v) => v.toFixed(1))).join(" ");
    if (bottoms) {
      const points = path(tops.concat(bottoms.reverse()));
      root.append(svg("polygon", { class: "series", points, fill: paint, "fill-opacity": 0.85 }));
      return;
    }
    const line = { class: "series", points: path(tops), fill: "none", stroke: paint };
    const dashes = series.dashed ? "6 4" : "none";
    const style = `stroke-width:2;stroke-linejoin:round;stroke-dasharray:${dashes}`;
    root.append(svg("polyline", { ...line, style }));
    if (series.dots || tops.length === 1)
      for (const [cx, cy] of tops) root.append(svg("circle", { cx, cy, r: 3, fill: paint }));
  }

  function lines(container, options) {
    const { x = {}, series: all, marks = [] } = options;
    const stacks = spans(options, (series) => series.points.map((point) => point[1]));
    const xs = all.flatMap((series) => series.points.map((point) => point[0]));
    mount(container, options, (width) => {
      const { root, box, yAt, text, xTick } = frame(options, width, stacks.flat().map((s) => s[1]));
      const { at: xAt, ticks } = scale(x, xs, box.left, box.right, 70, false);
      for (const tick of ticks) xTick(xAt(tick), wording(x)(tick));
      all.forEach((series, i) => {
        const edge = (side) => series.points.map(([at], j) => [xAt(at), yAt(stacks[i][j][side])]);
        const filled = options.stacked && !series.outline;
        drawSeries(root, series, color(series, i), edge(1), filled ? edge(0) : null);
      });
      marks.forEach((mark, i) => {
        const at = xAt(mark.x);
        const side = at > (box.left + box.right) / 2 ? -1 : 1;
        root.append(svg("line", { class: "mark", x1: at, x2: at, y1: box.top, y2: box.bottom }));
        const anchor = { "text-anchor": side > 0 ? "start" : "end", class: "mark-label" };
        text({ x: at + 6 * side, y: box.top + 12 + 15 * i, ...anchor }, mark.label);
      });
      page.tooltip(root, (event) => {
        if (!xs.length) return null;
        const pointer = event.clientX - root.getBoundingClientRect().left;
        const away = (value) => Math.abs(xAt(value) - pointer);
        const nearest = xs.reduce((best, value) => (away(value) < away(best) ? value : best));
        const valueOf = (series) => series.points.find((point) => point[0] === nearest)?.[1];
        return [html("b", {}, wording(x)(nearest)), ...readings(options, valueOf)];
      });
      return root;
    });
  }

  function bars(container, options) {
    const { labels, series: all } = options;
    const stacks = spans(options, (series) => series.values);
    mount(container, options, (width) => {
      const { root, box, yAt, xTick } = frame(options, width, stacks.flat().map((s) => s[1]));
      const slot = (box.right - box.left) / labels.length;
      const thickness = (slot * 0.8) / (options.stacked ? 1 : all.length);
      const stride = Math.ceil((Math.max(...labels.map((l) => String(l).length)) * 7 + 6) / slot);
      labels.forEach((label, j) => {
        if (j % stride === 0) xTick(box.left + slot * (j + 0.5), label);
        all.forEach((series, i) => {
          const [bottom, top] = stacks[i][j].map(yAt);
          const x = box.left + slot * (j + 0.1) + (options.stacked ? 0 : i * thickness);
          const shape = { x, y: top, width: thickness, height: bottom - top };
          root.append(svg("rect", { class: "series", ...shape, fill: color(series, i) }));
        });
      });
      page.tooltip(root, (event) => {
        const j = Math.floor((event.clientX - root.getBoundingClientRect().left - box.left) / slot);
        if (!(j in labels)) return null;
        return [html("b", {}, labels[j]), ...readings(options, (series) => series.values[j])];
      });
      return root;
    });
  }

  return { lines, bars, scale, swatch };
})();
