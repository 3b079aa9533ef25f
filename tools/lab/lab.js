// Draws each experiment's tables, with a pair of bars in every row.
(() => {
  const { html } = page;
  const colors = { predicted: "var(--class-0)", measured: "var(--series-0)" };
  const wordings = {
    count: format.count,
    number: (value) => String(Number(value.toPrecision(4))),
    share: format.percent,
    bytes: format.bytes,
    seconds: format.seconds,
  };

  function drawTable(table) {
    const keys = table.predicted_by ? ["predicted", "measured"] : ["measured"];
    const most = Math.max(...table.rows.flatMap((row) => keys.map((key) => row[key] ?? 0))) || 1;
    const bar = (row, key) =>
      html("div", {
        class: "bar",
        style: `width:${(100 * (row[key] ?? 0)) / most}%;background:${colors[key]}`,
      });
    const cells = (row) => [
      row.case,
      html("div", {}, ...keys.map((key) => bar(row, key))),
      ...keys.map((key) => (row[key] === null ? "–" : wordings[table.unit](row[key]))),
    ];
    const headings = keys.map((key) => html("span", {}, chart.swatch(colors[key]), key));
    const source = table.predicted_by ? ` predicted by ${table.predicted_by}` : "";
    const title = html("h3", {}, table.title, html("span", { class: "muted" }, source));
    return html("div", {}, title, page.table(["", "", ...headings], table.rows.map(cells)));
  }

  function drawExperiment({ name, summary, setup, claim, holds, tables, notes }) {
    const verdict = html("b", {}, holds ? "Shown. " : "Not shown by this run. ");
    return html(
      "section",
      { class: "card", id: name },
      html("h2", {}, html("code", {}, name), `: ${summary}`),
      html("p", { class: "muted" }, setup),
      html("p", { class: holds ? "claim" : "claim failed" }, verdict, claim),
      html("div", { class: "columns" }, ...tables.map(drawTable)),
      ...notes.map((note) => html("p", { class: "muted" }, note)),
    );
  }

  document.getElementById("experiments").append(...page.data.experiments.map(drawExperiment));
})();
