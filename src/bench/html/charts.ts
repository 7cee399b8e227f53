import { html, type Markup } from './markup.ts';
import { scaleFor } from './scale.ts';

export interface Point {
  readonly value: number;
  /** The least and the most of the runs. */
  readonly range?: readonly [number, number];
}

export interface Series {
  readonly name: string;
  /** The CSS class of its colour and dashes. */
  readonly style: string;
  /** One for each of the chart's `stops`; a bar chart has one. */
  readonly points: readonly (Point | undefined)[];
}

export interface Chart {
  readonly title: string;
  readonly caption: string;
  readonly series: readonly Series[];
  readonly label: (value: number) => string;
}

const WIDTH = 360;
const PLOT = { left: 52, right: 344, top: 10, bottom: 176 };

function figure({ title }: Chart, caption: string, height: number, body: Markup): Markup {
  return html`<figure><figcaption><b>${title}</b><span>${caption}</span></figcaption>
<svg viewBox="0 0 ${WIDTH} ${height}" role="img" aria-label="${title}">${body}</svg></figure>\n`;
}

export function lineChart(chart: Chart, stops: readonly string[], axis: string): Markup {
  const points = chart.series.flatMap((series) => series.points.flatMap((point) => point ?? []));
  const scale = scaleFor(points.flatMap(({ value, range = [] }) => [value, ...range]));
  const x = (stop: number) => PLOT.left + ((stop + 0.5) / stops.length) * (PLOT.right - PLOT.left);
  const y = (value: number) => PLOT.bottom - scale.place(value) * (PLOT.bottom - PLOT.top);
  const grid = scale.ticks.map(
    (tick) => html`<path class="grid" d="M${PLOT.left} ${y(tick)}H${PLOT.right}"/>
<text x="${PLOT.left - 6}" y="${y(tick) + 4}" text-anchor="end">${chart.label(tick)}</text>`,
  );
  const names = stops.map(
    (stop, at) => html`<text x="${x(at)}" y="${PLOT.bottom + 16}" text-anchor="middle">${stop}</text>`,
  );
  // The first series is drawn last, on top.
  const lines = chart.series.toReversed().map(({ name, style, points }) => {
    const known = points.flatMap((point, at) => (point ? { ...point, at } : []));
    const marks = known.map(
      ({
        value,
        range,
        at,
      }) => html`${range && html`<path class="range" d="M${x(at)} ${y(range[0])}V${y(range[1])}"/>`}
<circle cx="${x(at)}" cy="${y(value)}" r="3"><title>${name}: ${chart.label(value)}</title></circle>`,
    );
    const path = known.map(({ value, at }) => html`${x(at)},${y(value)} `);
    return html`<g class="${style}"><polyline points="${path}"/>${marks}</g>`;
  });
  const axisName = html`<text x="${(PLOT.left + PLOT.right) / 2}" y="${PLOT.bottom + 32}" text-anchor="middle">${axis}</text>`;
  const caption = chart.caption + (scale.logarithmic ? ', log scale' : '');
  return figure(chart, caption, PLOT.bottom + 38, html`${grid}${names}${axisName}${lines}`);
}

export function barChart(chart: Chart): Markup {
  const rowHeight = 36;
  const bars = chart.series.flatMap(({ points: [point], ...series }) =>
    point ? { ...series, ...point } : [],
  );
  const most = bars.reduce((a, { value, range }) => Math.max(a, range?.[1] ?? value), 0) || 1;
  const x = (value: number) => (Math.max(0, value) / most) * WIDTH;
  const rows = bars.map(({ name, style, value, range }, at) => {
    const top = at * rowHeight;
    return html`<text y="${top + 12}">${name}</text>
<text x="${WIDTH}" y="${top + 12}" text-anchor="end">${chart.label(value)}</text>
<rect class="${style}" y="${top + 17}" width="${Math.max(1, x(value))}" height="12"/>
${range && html`<path class="range" d="M${x(range[0])} ${top + 23}H${x(range[1])}"/>`}`;
  });
  return figure(chart, chart.caption, bars.length * rowHeight, html`${rows}`);
}

export function legend(series: readonly Pick<Series, 'name' | 'style'>[]): Markup {
  const keys = series.map(
    ({ name, style }) =>
      html`<li><svg viewBox="0 0 28 8" class="${style}"><polyline points="0,4 28,4"/></svg>${name}</li>`,
  );
  return html`<ul class="legend">${keys}</ul>\n`;
}
