// Everything that comes from the daemon is set as text, never as markup.
"use strict";

const find = (selector) => document.querySelector(selector);
const count = (number) => number.toLocaleString("en-US");
const short = (number) => number.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const percent = (share, digits = 1) => (share == null ? "–" : `${(100 * share).toFixed(digits)}%`);
const digits = (number) => (number == null ? "–" : String(Number(number.toPrecision(4))));
const clock = (millis) => new Date(millis).toLocaleTimeString("en-GB");
const ago = (seconds) => (seconds < 120 ? `${Math.round(seconds)} s ago` : `${Math.round(seconds / 60)} min ago`);
// The name of a candidate that has a description says little to a reader.
const gapCandidate = (status) => (status.candidates[0]?.description ? "first candidate" : `candidate "${status.gap_candidate}"`);

function element(tag, content, className = "") {
  const made = document.createElement(tag);
  made.append(content);
  return Object.assign(made, { className }, typeof content === "string" && tag === "td" ? { title: content } : {});
}

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  made.append(text);
  return made;
}

function fillTable(selector, headings, rows, whenEmpty = "") {
  const row = (tag, cells) => {
    const made = document.createElement("tr");
    made.append(...cells.map((cell) => element(tag, cell)));
    return made;
  };
  const head = headings.length ? [row("th", headings)] : [];
  const content = rows.length ? [...head, ...rows.map((cells) => row("td", cells))] : [row("td", [element("span", whenEmpty, "empty")])];
  find(selector).replaceChildren(...content);
}

// Round values that span low to high in at most five steps.
function ticks(low, high, leastStep) {
  const rough = Math.max((high - low) / 4, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(2, Math.ceil(high / step) - first + 1) }, (_, index) => (first + index) * step);
}

// Each of `lines` is [name, class, function of a point]. A value holds until the next point.
function plot(card, [figure, caption], history, lines, { label, leastStep, fromZero = false }) {
  find(`${card} strong`).textContent = figure;
  find(`${card} .figure span`).textContent = caption;
  find(`${card} .legend`).replaceChildren(...lines.map(([name, kind]) => element("span", name, kind)));
  const svg = find(`${card} svg`);
  const series = lines.map(([, , value]) => history.points.map((point) => [point.time, value(point)]).filter(([, y]) => Number.isFinite(y)));
  const values = series.flat().map(([, y]) => y);
  if (!values.length) return svg.replaceChildren();

  const levels = ticks(fromZero ? 0 : Math.min(...values), Math.max(...values), leastStep);
  const [left, right, top, bottom] = [42, svg.clientWidth, 6, svg.clientHeight - 20];
  const start = Math.min(history.points[0].time, history.now - 5000);
  const x = (time) => left + ((right - left) * (time - start)) / (history.now - start);
  const y = (value) => bottom - ((bottom - top) * (value - levels[0])) / (levels.at(-1) - levels[0]);
  const path = (points) => `${points.map(([time, value], index) => (index ? `H${x(time)}V${y(value)}` : `M${x(time)} ${y(value)}`)).join("")}H${right}`;
  svg.replaceChildren(
    ...levels.map((level) => shape("line", { x1: left, x2: right, y1: y(level), y2: y(level) })),
    ...levels.map((level) => shape("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, label(level))),
    shape("text", { x: left, y: bottom + 16 }, clock(start)),
    shape("text", { x: right, y: bottom + 16, "text-anchor": "end" }, "now"),
    ...series.flatMap((points, index) => (points.length ? [shape("path", { d: path(points), class: lines[index][1] })] : [])).reverse(),
  );
}

// Each of `lines` is [name, class, function of a point], and the points are evenly spaced. A band's function gives
// both ends. Whatever is beyond `low` and `high` is drawn at the edge.
function plotPoints(card, points, lines, { low, high, dotted }) {
  find(`${card} .legend`).replaceChildren(...lines.map(([name, kind]) => element("span", name, kind)));
  const svg = find(`${card} svg`);
  const levels = ticks(low, high, Math.max(1e-7 * Math.abs(high), 1e-30));
  const [left, right, top, bottom] = [52, svg.clientWidth, 6, svg.clientHeight - 20];
  const x = (place) => left + ((right - left) * place) / Math.max(points.length - 1, 1);
  const y = (value) => bottom - (bottom - top) * Math.min(Math.max((value - levels[0]) / (levels.at(-1) - levels[0]), 0), 1);
  const draw = ([, kind, value]) => {
    const known = points.map((point, place) => [x(place), value(point)]).filter(([, found]) => found != null);
    const corners = kind === "band"
      ? [...known.map(([at, [lower]]) => [at, y(lower)]), ...known.map(([at, [, upper]]) => [at, y(upper)]).reverse()]
      : known.map(([at, found]) => [at, y(found)]);
    if (kind === dotted || corners.length < 2) return corners.map(([cx, cy]) => shape("circle", { cx, cy, r: 2, class: kind }));
    return [shape("path", { d: `M${corners.join("L")}`, class: kind })];
  };
  const step = Math.ceil(points.length / Math.max(Math.floor((right - left) / 160), 1));
  const label = (level) => level.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 8 });
  svg.replaceChildren(
    ...levels.map((level) => shape("line", { x1: left, x2: right, y1: y(level), y2: y(level) })),
    ...levels.map((level) => shape("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, label(level))),
    ...points.flatMap(({ at }, place) => (place % step ? [] : [shape("text", { x: x(place), y: bottom + 16, "text-anchor": "middle" }, at)])),
    ...lines.flatMap(draw).reverse(),
  );
}

function drawCharts(status, charts) {
  const columnRow = ({ name, share }) => {
    const bar = element("div", "", "bar main");
    bar.style.width = percent(share / charts.columns[0].share);
    return [name, percent(share, 0), bar];
  };
  fillTable("#columns", [], charts.columns.map(columnRow), "No column moves the score yet.");
  find("#forecast").hidden = find("#errors").hidden = !charts.forecasts.length;
  if (!charts.forecasts.length) return;

  const { coverage } = status.validation.overall;
  const lines = [["actual", "actual", (point) => point.actual], ["forecast", "main", (point) => point.forecast]];
  if (coverage != null) lines.push([`${digits(100 * charts.level)}% band, which held ${percent(coverage)} of all labels`, "band", (point) => point.interval]);
  find("#forecast .figure span").textContent = charts.forecasts_note;
  // A very wide band is cut off, or it would flatten the lines.
  const values = charts.forecasts.flatMap((point) => [point.actual, point.forecast]);
  const ends = charts.forecasts.flatMap((point) => point.interval ?? []);
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const low = Math.max(Math.min(least, ...ends), 2 * least - most);
  const high = Math.min(Math.max(most, ...ends), 2 * most - least);
  plotPoints("#forecast", charts.forecasts, lines, { low, high, dotted: charts.is_over_time ? null : "actual" });

  find("#errors strong").textContent = digits(charts.error);
  find("#errors .figure span").textContent = `naive ${digits(charts.naive_error)}`;
  // The first rows meet a model of zeros, whose error would flatten the rest.
  const highest = Math.max(...charts.errors.slice(charts.errors.length > 1 ? 1 : 0).flatMap((point) => [point.error, point.naive_error]));
  plotPoints("#errors", charts.errors, [["model", "main", (point) => point.error], [`naive: ${charts.naive}`, "second", (point) => point.naive_error]], { low: 0, high: highest });
}

function drawPlots(status, history) {
  const rowLines = [["working", "main", (point) => point.working_rows], ["stored", "second", (point) => point.stored_rows]];
  plot("#rows", [count(status.stored_rows), `stored, ${count(status.working_rows)} working`], history, rowLines, { label: short, leastStep: 1, fromZero: true });

  const exponent = (gap) => (gap == null ? null : Math.log10(Math.max(gap, 1e-9)));
  const gapLines = [["gap", "main", (point) => exponent(point.gap)], ["tolerance", "reference", () => exponent(status.options.tolerance)]];
  const whose = status.gap_candidate ? `of the ${gapCandidate(status)}, not the blend, ` : "";
  const gapFigure = status.gap == null ? ["–", status.no_bound_reason ?? "no bound yet"] : [status.gap.toExponential(1), `${whose}on ${count(status.certified_rows)} rows`];
  plot("#gap", gapFigure, history, gapLines, { label: (power) => `1e${power}`, leastStep: 1 });

  const isRegression = status.task === "regression";
  const { overall } = status.validation;
  find("#quality h2").textContent = isRegression ? "Progressive mean absolute error" : "Progressive accuracy";
  const lines = [["overall", "main", (point) => point.overall], ["recent", "second", (point) => point.recent], ["baseline", "reference", (point) => point.baseline]];
  const auc = overall.auc == null ? "" : `, AUC ${overall.auc.toFixed(3)}`;
  const figure = isRegression
    ? [digits(overall.mean_absolute_error), `baseline ${digits(overall.baseline_mean_absolute_error)}`]
    : [percent(overall.accuracy), `baseline ${percent(overall.baseline_accuracy)}${auc}`];
  plot("#quality", figure, history, lines, isRegression ? { label: short, leastStep: 1e-30, fromZero: true } : { label: (share) => percent(share, 0), leastStep: 0.01 });
}

function drawTables(status) {
  const largest = Math.abs(status.largest_weights[0]?.weight);
  const weightRow = ({ feature, class: name, weight }) => {
    const bar = element("div", "", `bar ${weight > 0 ? "main" : "second"}`);
    bar.style.width = percent(Math.abs(weight) / largest);
    return [name == null ? feature : `${feature} → ${name}`, weight.toPrecision(3), bar];
  };
  fillTable("#weights", ["feature", "weight", ""], status.largest_weights.map(weightRow), "Nothing has been learned yet.");
  const sources = Object.entries(status.sources).map(([name, rows]) => [name, count(rows.stored), count(rows.rejected), count(rows.duplicates)]);
  fillTable("#sources", ["source", "stored", "rejected", "repeats"], sources);
  const { labels } = status;
  find("#late").hidden = !status.options.id_column;
  fillTable("#labels", [], [
    ["held rows", count(status.held_rows)],
    ["joined rows", count(labels.joined_rows)],
    ["expired rows", count(labels.expired_rows)],
    ["corrected labels", count(labels.corrected)],
    ["labels with no row", `${count(labels.waiting)} waiting, ${count(labels.unmatched)} dropped`],
    ["mean delay", labels.mean_delay_seconds == null ? "–" : `${digits(labels.mean_delay_seconds)} s`],
  ]);
  const forgotten = `${count(status.forgotten_rows)} rows${status.forgetting ? ", some still in the model" : ""}`;
  fillTable("#model", [], [
    ["version", `${status.model_version}, ${status.stand_in ?? ago(status.model_age_seconds)}`],
    ["checkpoint", status.checkpoint ? `${status.checkpoint.version}, ${ago(status.checkpoint.age_seconds)}` : "none yet"],
    ["objective", digits(status.objective)],
    ...(status.forgotten_rows ? [["forgotten", forgotten]] : []),
    ...status.candidates.map(({ name, description, share }) =>
      description ? [element("span", description, "described"), percent(share, 0)] : [`window ${name}`, `${percent(share, 0)} of the model`]),
  ]);
  const rejections = status.recent_rejections.slice(0, 5).map((entry) => [clock(entry.time), entry.source, entry.error, entry.row]);
  fillTable("#rejections", ["time", "source", "cause", "row"], rejections, "No row has been rejected.");
}

function showState(text, kind, problems) {
  Object.assign(find("#state"), { textContent: text, className: `pill ${kind}` });
  find("#problems").replaceChildren(...problems.map((problem) => element("li", problem)));
}

async function refresh() {
  try {
    // From the origin, since a request may not carry the credentials that the page's address can.
    const get = async (path) => {
      const response = await fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(10000) });
      if (!response.ok) throw new Error(`it answered ${response.status}`);
      return response.json();
    };
    const [status, history] = await Promise.all([get("v1/status"), get("v1/history")]);
    const faults = [status.store.error, status.checkpoint_error, ...status.warnings, ...status.bad_files.slice(0, 5).map(({ path, error }) => `Cannot take ${path}: ${error}`)];
    const certified = status.gap_candidate ? `${gapCandidate(status)} certified` : "certified";
    const states = { converged: [certified, "good"], running: ["training", ""], max_iterations: ["out of iterations", "bad"], uncertified: ["no bound", ""] };
    showState(...(status.stored_rows ? states[status.status] : ["waiting for rows", ""]), faults.filter(Boolean));
    find("#summary").textContent = `${status.task}, ${status.options.loss} loss, window ${status.options.window}, ${count(status.features)} features`;
    drawCharts(status, history.charts);
    drawPlots(status, history);
    drawTables(status);
  } catch (error) {
    showState("unreachable", "bad", [`Cannot read the daemon's status: ${error.message}`]);
  }
  setTimeout(refresh, 1000);
}

refresh();
