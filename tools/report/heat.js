// The heat map: one pixel of a canvas for each cell, stretched between SVG axes.
function drawHeatMap(container, map) {
  const { html, svg } = page;
  const ramp = [[44, 30, 100], [140, 41, 129], [222, 73, 104], [254, 159, 109], [252, 246, 184]];
  const background = "#10101e";
  const margin = { left: 112, right: 22, top: 4, bottom: 24 };
  const plotHeight = 256;
  const labelGap = 26;

  // The highest address is on top. A blank line stands for any gap between two ranges.
  const lines = [];
  for (const row of [...map.rows].reverse()) {
    const above = lines.at(-1);
    if (above && BigInt(above.address) - BigInt(row.address) > BigInt(map.row_bytes)) lines.push(null);
    lines.push(row);
  }
  const columns = map.rows[0].pages.length;
  const columnSeconds = map.column_us / 1e6;
  const most = Math.max(1, ...map.rows.map((row) => Math.max(...row.pages)));

  function shade(pages) {
    const place = (Math.log(pages) / Math.log(most + 1)) * (ramp.length - 1);
    const [low, high] = ramp.slice(Math.floor(place));
    return `rgb(${low.map((value, i) => Math.round(value + (high[i] - value) * (place % 1)))})`;
  }

  const canvas = html("canvas", { width: columns, height: lines.length });
  const pen = canvas.getContext("2d");
  lines.forEach((row, y) =>
    row?.pages.forEach((pages, x) => {
      pen.fillStyle = pages ? shade(pages) : background;
      pen.fillRect(x, y, 1, 1);
    }),
  );

  page.tooltip(canvas, (event) => {
    const box = canvas.getBoundingClientRect();
    const row = lines[Math.floor(((event.clientY - box.top) / box.height) * lines.length)];
    const column = Math.floor(((event.clientX - box.left) / box.width) * columns);
    if (row?.pages[column] === undefined) return null;
    return [
      html("b", {}, `${format.count(row.pages[column])} pages`),
      `in the ${format.bytes(map.row_bytes)} from ${row.address}`,
      `at ${format.seconds(column * columnSeconds)}`,
    ];
  });

  const plot = html("div", { class: "chart" });
  const gradient = `background:linear-gradient(90deg,${ramp.map((color) => `rgb(${color})`)})`;
  const cell = `pages in ${format.bytes(map.row_bytes)} and ${format.seconds(columnSeconds)}`;
  const key = ["1", html("span", { class: "ramp", style: gradient }), `${format.count(most)} ${cell}`];
  container.append(plot, html("div", { class: "legend" }, ...key));

  page.responsive(plot, (width) => {
    const right = Math.max(width - margin.right, margin.left + 40);
    const axes = svg("svg", { width, height: margin.top + plotHeight + margin.bottom });
    const label = (x, y, anchor, words) =>
      axes.append(svg("text", { x, y, "text-anchor": anchor }, words));
    const span = [0, columns * columnSeconds];
    const time = chart.scale({ format: format.seconds }, span, margin.left, right, 70, false);
    for (const tick of time.ticks)
      label(time.at(tick), margin.top + plotHeight + 16, "middle", format.seconds(tick));
    let free = 0;
    lines.forEach((row, i) => {
      const y = margin.top + ((i + 0.5) / lines.length) * plotHeight + 4;
      if (!row || y < free) return;
      label(margin.left - 8, y, "end", row.address);
      free = y + labelGap;
    });
    canvas.style.cssText = `left:${margin.left}px;top:${margin.top}px;
      width:${right - margin.left}px;height:${plotHeight}px`;
    plot.replaceChildren(axes, canvas);
  });
}
