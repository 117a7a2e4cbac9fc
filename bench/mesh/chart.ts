// Small line charts side by side, as SVG.

export interface Panel {
  title: string;
  /** One row of values for each series, one value for each x. */
  series: number[][];
}

export interface Chart {
  title: string;
  xLabel: string;
  /** In percent. */
  xs: readonly number[];
  seriesNames: string[];
  panels: Panel[];
}

const PANEL = { width: 420, height: 250, left: 56, right: 24, top: 36, bottom: 48 };
const COLUMNS = 2;
const HEADER_HEIGHT = 64;
/** Told apart by dash as well as by colour. */
const STYLES = [
  { colour: '#0072b2', dash: 'none' },
  { colour: '#009e73', dash: '7 3' },
  { colour: '#d55e00', dash: '2 3' },
];

const round = (value: number): number => Math.round(value * 10) / 10;

const text = (x: number, y: number, content: string, attributes = ''): string =>
  `<text x="${round(x)}" y="${round(y)}" ${attributes}>${content}</text>`;

function line(points: number[][], series: number): string {
  const { colour, dash } = STYLES[series]!;
  const path = points.map((point) => point.map(round).join(',')).join(' ');
  return `<polyline points="${path}" fill="none" stroke="${colour}" stroke-width="2" stroke-dasharray="${dash}"/>`;
}

/** From zero, in round steps, up to the first one that covers `max`. */
function ticksFor(max: number): number[] {
  const power = 10 ** Math.floor(Math.log10(max / 5));
  const step = [1, 2, 2.5, 5, 10].map((factor) => factor * power).find((size) => size * 5 >= max)!;
  return Array.from({ length: Math.ceil(max / step) + 1 }, (_, index) => Number((index * step).toPrecision(6)));
}

function drawPanel({ title, series }: Panel, { xs, xLabel }: Chart): string[] {
  const ticks = ticksFor(Math.max(...series.flat()));
  const [right, bottom] = [PANEL.width - PANEL.right, PANEL.height - PANEL.bottom];
  const xAt = (x: number): number => PANEL.left + ((right - PANEL.left) * x) / 100;
  const yAt = (y: number): number => bottom - ((bottom - PANEL.top) * y) / ticks.at(-1)!;
  const plotted = series.map((values) => values.map((value, index) => [xAt(xs[index]!), yAt(value)].map(round)));
  return [
    text(PANEL.left, 20, title, 'font-weight="bold"'),
    ...ticks.flatMap((tick) => [
      `<path d="M${PANEL.left} ${round(yAt(tick))}H${right}" stroke="${tick === 0 ? '#555' : '#ddd'}"/>`,
      text(PANEL.left - 8, yAt(tick) + 4, tick.toLocaleString('en-US'), 'text-anchor="end"'),
    ]),
    ...xs.map((x) => text(xAt(x), bottom + 18, `${x}%`, 'text-anchor="middle"')),
    text(xAt(50), bottom + 36, xLabel, 'text-anchor="middle" fill="#555"'),
    ...plotted.flatMap((points, index) => [
      line(points, index),
      ...points.map(([x, y]) => `<circle cx="${x}" cy="${y}" r="3" fill="${STYLES[index]!.colour}"/>`),
    ]),
  ];
}

export function drawChart(chart: Chart): string {
  const width = COLUMNS * PANEL.width;
  const height = HEADER_HEIGHT + Math.ceil(chart.panels.length / COLUMNS) * PANEL.height;
  const legend = chart.seriesNames.flatMap((name, index) => {
    const x = PANEL.left + index * 150;
    const sample = [x, x + 30].map((end) => [end, 48]);
    return [line(sample, index), text(x + 38, 52, name)];
  });
  const panels = chart.panels.flatMap((panel, index) => [
    `<g transform="translate(${(index % COLUMNS) * PANEL.width} ${HEADER_HEIGHT + Math.floor(index / COLUMNS) * PANEL.height})">`,
    ...drawPanel(panel, chart),
    '</g>',
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" font-family="sans-serif" font-size="12" fill="#222">`,
    `<title>${chart.title}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(PANEL.left, 26, chart.title, 'font-size="15" font-weight="bold"'),
    ...legend,
    ...panels,
    '</svg>\n',
  ].join('\n');
}
