/** A result as one page that needs no script, font or network. */
import type { Comparison } from '../compare.ts';
import { amount, compact, describeRun, digits, time } from '../format.ts';
import type { BenchResult, CellResult, Measurement, SuiteResult } from '../result.ts';
import { comparisonTable, suiteTable, type Table, targetTable } from '../tables.ts';
import { barChart, legend, lineChart, type Point } from './charts.ts';
import { html, type Markup } from './markup.ts';
import { SERIES_STYLES, style } from './style.ts';

type StyleOf = (contender: string) => { name: string; style: string };

const MOODS = new Map([
  ['met', 'good'],
  ['better', 'good'],
  ['missed', 'bad'],
  ['worse', 'bad'],
]);

function table({ columns, rows }: Table): Markup | undefined {
  if (rows.length === 0) return undefined;
  const kind = (text: string, at: number) => (columns[at]?.numeric ? 'number' : MOODS.get(text));
  const head = columns.map(({ title }, at) => html`<th class="${kind(title, at)}">${title}</th>`);
  const body = rows.map(
    (row) => html`<tr>${row.map((text, at) => html`<td class="${kind(text, at)}">${text}</td>`)}</tr>\n`,
  );
  return html`<div class="table"><table><tr>${head}</tr>\n${body}</table></div>\n`;
}

const paragraphs = (lines: readonly string[]) => lines.map((line) => html`<p>${line}</p>\n`);
const contendersIn = (cells: readonly CellResult[]) => [
  ...new Set(cells.flatMap((cell) => cell.results.map((result) => result.contender))),
];
const captionOf = ({ unit, better }: CellResult) => `${unit}, ${better} is better`;

function pointOf({ value, runs }: Measurement): Point {
  return { value, range: [Math.min(...runs), Math.max(...runs)] };
}

function scalingCharts(cells: readonly CellResult[], styleOf: StyleOf): Markup[] {
  const curves = cells.flatMap((cell) => (cell.curve ? { ...cell, ...cell.curve } : []));
  const firsts = curves.filter((cell) => cell === curves.find(({ chart }) => chart === cell.chart));
  return firsts.map((first) => {
    const stops = curves.filter(({ chart }) => chart === first.chart).sort((a, b) => a.x - b.x);
    const series = contendersIn(stops).map((name) => ({
      ...styleOf(name),
      points: stops.map(({ results }) => results.filter((one) => one.contender === name).map(pointOf)[0]),
    }));
    const chart = { title: first.chart, caption: captionOf(first), series, label: compact };
    return lineChart(
      chart,
      stops.map(({ x }) => digits(x)),
      first.axis,
    );
  });
}

function sideBySide(cell: CellResult, styleOf: StyleOf): Markup | [] {
  if (cell.curve || cell.results.length < 2) return [];
  const series = cell.results.map((result) => ({ ...styleOf(result.contender), points: [pointOf(result)] }));
  return barChart({
    title: cell.name,
    caption: captionOf(cell),
    series,
    label: (value) => amount(value, cell.unit),
  });
}

function latencyChart(cell: CellResult, styleOf: StyleOf): Markup | [] {
  const series = cell.results.flatMap(({ contender, waitsUs: waits }) => {
    if (!waits) return [];
    return {
      ...styleOf(contender),
      points: [waits.p50, waits.p99, waits.p999, waits.max].map((value) => ({ value })),
    };
  });
  if (series.length === 0) return [];
  const chart = { title: cell.name, caption: 'wait, lower is better', series, label: time };
  return lineChart(chart, ['p50', 'p99', 'p99.9', 'worst'], 'percentile');
}

function suiteSection(suite: SuiteResult): Markup {
  const contenders = contendersIn(suite.cells);
  const styleOf: StyleOf = (name) => ({ name, style: `s${contenders.indexOf(name) % SERIES_STYLES}` });
  const key = contenders.length > 1 && legend(contenders.map(styleOf));
  const group = (title: string, charts: Markup[], keyed = true) =>
    charts.length > 0 && html`<h3>${title}</h3>${keyed && key}<div class="charts">\n${charts}</div>\n`;
  return html`<h2 id="${suite.name}">${suite.name}</h2>
${paragraphs([suite.summary, ...suite.notes])}
${suite.failures.map((failure) => html`<p class="bad">FAILED ${failure}</p>\n`)}
${group('Scaling', scalingCharts(suite.cells, styleOf))}
${group(
  'Side by side',
  suite.cells.flatMap((cell) => sideBySide(cell, styleOf)),
  false,
)}
${group(
  'Latency',
  suite.cells.flatMap((cell) => latencyChart(cell, styleOf)),
)}
${table(suiteTable(suite))}`;
}

export function page(result: BenchResult, comparison?: Comparison): string {
  const targets = table(targetTable(result.suites));
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>drivercore bench, ${result.date.slice(0, 10)}</title>
${style}
<h1>drivercore bench</h1>
${paragraphs([...describeRun(result), 'A whisker runs from the least to the most of the runs.'])}
<nav>${result.suites.map(({ name }) => html`<a href="#${name}">${name}</a> `)}</nav>
${comparison && html`<h2>Against the old result</h2>${paragraphs(comparison.caveats)}${table(comparisonTable(comparison))}`}
${targets && html`<h2>Targets</h2>${targets}`}
${result.suites.map(suiteSection)}
</html>
`.source;
}
