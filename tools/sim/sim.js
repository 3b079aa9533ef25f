// The simulator's curves and table.
(() => {
  const { data, html } = page;
  const byId = (id) => document.getElementById(id);

  byId("trace").textContent =
    data.trace === "-" ? "standard input" : data.trace.replace(/^(.{70}).{4,}$/su, "$1…");
  byId("facts").textContent =
    `${format.count(data.references)} references to ${format.count(data.pages)} pages ` +
    `of ${format.bytes(data.page_bytes)}`;
  byId("notes").append(...data.notes.map((note) => html("p", {}, `${note}.`)));

  const isOpt = (policy) => policy.toLowerCase() === "opt";
  const curves = [...data.curves].sort((a, b) => a.frames - b.frames);
  const fewest = new Map(curves.filter((r) => isOpt(r.policy)).map((r) => [r.frames, r.faults]));
  const policies = [...new Set(curves.map((result) => result.policy))];
  const series = (valueOf) =>
    policies.map((name, i) => ({
      name,
      color: isOpt(name) ? "var(--text)" : undefined,
      // The colours repeat after eight.
      dashed: isOpt(name) || i >= 8,
      dots: fewest.size <= 12,
      points: curves.filter((r) => r.policy === name).map((r) => [r.frames, valueOf(r)]),
    }));
  const x = {
    label: "frames",
    log: curves.at(-1).frames / curves[0].frames > 30,
    format: (frames) => (Number.isInteger(frames) ? format.count(frames) : ""),
  };
  const ratios = curves.map((result) => result.miss_ratio);
  const spread = Math.max(...ratios) / Math.min(...ratios);
  chart.lines(byId("misses"), {
    x,
    y: { format: format.percent, log: spread > 30 },
    series: series((result) => result.miss_ratio),
    height: 300,
  });
  chart.lines(byId("excess"), {
    x,
    y: { format: (times) => `${Number(times.toPrecision(3))}×`, min: 1, log: spread > 30 },
    series: series((result) => result.faults / fewest.get(result.frames)),
    height: 300,
  });

  const times = Object.keys(data.results[0]).filter((key) => key.endsWith("_seconds"));
  const headings = "policy,frames,faults,miss ratio,write-backs,cleaned,scanned".split(",");
  const cells = (result) => [
    result.policy,
    format.count(result.frames),
    format.count(result.faults),
    format.percent(result.miss_ratio),
    ...[result.writebacks, result.cleanings, result.frames_scanned].map(format.count),
    ...times.map((key) => format.seconds(result[key])),
  ];
  headings.push(...times.map((key) => key.replace("_seconds", " time")));
  byId("results").append(page.table(headings, data.results.map(cells)));
})();
