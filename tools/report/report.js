// Fills the report's page from the document that `upager report --json` prints.
(() => {
  const { data, html } = page;
  const pageBytes = 4096;
  const element = (id) => document.getElementById(id);
  const explain = (id, why) => element(id).append(html("div", { class: "empty" }, why));
  const microseconds = (value) => format.seconds(value / 1e6);
  const time = { format: format.seconds, min: 0, max: data.elapsed_us / 1e6 };
  const height = 200;

  const level = (value) => data.timeline.map((moment) => [moment.elapsed_us / 1e6, value(moment)]);

  // A rate belongs to the span between two moments, and is drawn at its middle.
  function rate(key, unit = 1) {
    return data.timeline.slice(1).map((after, i) => {
      const before = data.timeline[i];
      const seconds = (after.elapsed_us - before.elapsed_us) / 1e6;
      return [after.elapsed_us / 1e6 - seconds / 2, ((after[key] - before[key]) * unit) / seconds];
    });
  }

  function drawHeading() {
    element("command").textContent = data.command;
    element("setting").textContent =
      `limit ${format.bytes(data.limit_bytes)} · policy ${data.policy} · tracker ${data.tracker}`;
    element("advice").textContent = data.advice;
    element("verdict").classList.toggle("thrashing", data.thrashing);
    element("notes").append(...data.notes.map((note) => html("li", {}, note)));
    const { p50, p99 } = data.fault_latency_us;
    const figures = [
      ["Run time", microseconds(data.elapsed_us), `≥ ${Math.round(data.waiting_share * 100)}% of it waiting`],
      ["Peak memory", format.bytes(data.peak_resident_bytes), `of ${format.bytes(data.limit_bytes)}`],
      ["Major faults", format.count(data.major_faults), `and ${format.count(data.soft_faults)} soft`],
      ["Median latency", microseconds(p50), `99% within ${microseconds(p99)}`],
      ["Read", format.bytes(data.pages_read * pageBytes), `${format.count(data.read_requests)} requests`],
      ["Written", format.bytes(data.pages_written * pageBytes), `${format.count(data.write_requests)} requests`],
    ];
    const muted = (words) => html("span", { class: "muted" }, words);
    for (const [name, value, detail] of figures)
      element("figures").append(html("div", { class: "card" }, muted(name), html("b", {}, value), muted(detail)));
  }

  function drawCurve() {
    if (!data.curve.length) return explain("curve", "No evicted page came back in this recording.");
    const points = (key) => data.curve.map((point) => [point.limit_bytes, point[key]]);
    const faults = { name: "Major faults", points: points("major_faults"), color: "var(--series-3)" };
    const pages = { name: "Pages back, prefetched ones too", points: points("pages_back"), color: "var(--series-0)" };
    // A scan takes few faults for many pages; otherwise the pages would only flatten the faults.
    const prefetched = data.curve[0].pages_back > 16 * data.curve[0].major_faults;
    const advised = data.advised_limit_bytes;
    chart.lines(element("curve"), {
      height,
      x: { format: format.bytes },
      series: prefetched ? [faults, pages] : [faults],
      marks: [{ x: advised, label: `${format.bytes(advised)} would do` }],
    });
  }

  function drawMemory() {
    const area = (name, color, value) => ({ name, color: `var(${color})`, points: level(value) });
    const line = (name, color, key) => ({ ...area(name, color, (m) => m[key]), outline: true });
    const paged = (m) => m.mapped_bytes + m.standby_bytes + m.pool_bytes;
    chart.lines(element("memory"), {
      height,
      x: time,
      y: { format: format.bytes },
      stacked: true,
      series: [
        area("Mapped", "--class-2", (m) => m.mapped_bytes),
        area("Standby", "--class-0", (m) => m.standby_bytes),
        area("Pool", "--series-2", (m) => m.pool_bytes),
        area("Other", "--series-4", (m) => Math.max(0, m.resident_bytes - paged(m))),
        { ...line("Limit", "--text", "limit_bytes"), dashed: true },
        line("Swap file", "--series-1", "swap_bytes"),
      ],
    });
  }

  function drawRates() {
    const series = (name, key, color, unit) => ({ name, color: `var(${color})`, points: rate(key, unit) });
    chart.lines(element("faults"), {
      height,
      x: time,
      series: [
        series("Major", "major_faults", "--series-3"),
        series("Soft", "soft_faults", "--series-0"),
        series("Write", "write_faults", "--series-1"),
        series("First touch", "zero_faults", "--series-2"),
      ],
    });
    chart.lines(element("traffic"), {
      height,
      x: time,
      y: { format: format.bytes },
      series: [
        series("Read", "pages_read", "--series-0", pageBytes),
        series("Written", "pages_written", "--series-1", pageBytes),
      ],
    });
  }

  function drawClasses() {
    const names = ["00 idle, clean", "01 idle, dirty", "10 used, clean", "11 used, dirty"];
    const total = (moment) => moment.frames_by_class.reduce((a, b) => a + b);
    const moments = data.timeline.filter(total);
    if (moments.length < 2) return explain("classes", "The job held no frames for long enough.");
    chart.lines(element("classes"), {
      height,
      x: time,
      y: { format: format.percent, max: 1 },
      stacked: true,
      series: names.map((name, i) => ({
        name,
        color: `var(--class-${i})`,
        points: moments.map((m) => [m.elapsed_us / 1e6, m.frames_by_class[i] / total(m)]),
      })),
    });
  }

  function drawLatency() {
    const counts = data.fault_latency_counts;
    const first = counts.findIndex(Boolean);
    if (first < 0) return explain("latency", "The job took no faults.");
    const values = counts.slice(first, counts.findLastIndex(Boolean) + 1);
    chart.bars(element("latency"), {
      height: height + 18,
      labels: values.map((_, i) => `< ${microseconds(2 ** (first + i))}`),
      series: [{ name: "Faults", values }],
    });
  }

  function drawProcesses() {
    const rows = data.processes.map((process) => [
      process.name,
      String(process.pid),
      format.bytes(process.resident_bytes),
      format.bytes(process.evicted_bytes),
      format.count(process.faults),
    ]);
    if (!rows.length) return explain("processes", "No process lived long enough to be sampled.");
    element("processes").append(page.table(["Name", "PID", "Most in memory", "Most evicted", "Faults"], rows));
  }

  drawHeading();
  drawCurve();
  drawMemory();
  if (data.heat_map.rows.length) drawHeatMap(element("heat"), data.heat_map);
  else explain("heat", "No page was brought in.");
  drawRates();
  drawClasses();
  drawLatency();
  if (data.stacks.length) drawFlameGraph(element("flame"), data.stacks);
  else explain("flame", "No stacks were sampled. Record with --stacks to see which code faults.");
  drawProcesses();
})();
