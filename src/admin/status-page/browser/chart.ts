import type UPlot from 'uplot';
import type { SeriesName, Timeline } from '../page-data.js';

/** index.html loads the library as a plain script. */
declare const uPlot: typeof UPlot;

const HEIGHT = 180;
/** A young node's chart shows this much time, and widens to the whole range as the node ages. */
const MIN_SPAN_SECONDS = 300;

export interface Line {
  name: SeriesName;
  label: string;
  /** A custom property of style.css. */
  colour: string;
  filled?: boolean;
}

export interface Unit {
  format(value: number): string;
  /** The distances allowed between two grid lines. */
  steps: number[];
}

const cssValue = (property: string): string => getComputedStyle(document.body).getPropertyValue(property);

const clockTime = (seconds: number, options: Intl.DateTimeFormatOptions = {}): string =>
  new Date(seconds * 1000).toLocaleTimeString([], { hour: '2-digit', minute: '2-digit', hourCycle: 'h23', ...options });

/** The legend shows the values under the pointer, and otherwise the newest ones. */
function legendValue(format: (value: number) => string): UPlot.Series.Value {
  return (plot, _value, series, point) => {
    const value = plot.data[series]?.at(point ?? -1);
    return typeof value === 'number' ? format(value) : '-';
  };
}

function timeShown({ data: [times] }: UPlot): UPlot.Range.MinMax {
  const last = times.at(-1) ?? Date.now() / 1000;
  return [Math.min(times[0] ?? last, last - MIN_SPAN_SECONDS), last];
}

export class Chart {
  private readonly plot: UPlot;

  constructor(
    figure: HTMLElement,
    private readonly lines: readonly Line[],
    unit: Unit,
  ) {
    const axis: UPlot.Axis = {
      stroke: () => cssValue('--quiet'),
      font: '11px system-ui, sans-serif',
      grid: { stroke: () => cssValue('--rule'), width: 1 },
      ticks: { show: false },
    };
    const options: UPlot.Options = {
      width: 0,
      height: HEIGHT,
      padding: [8, 14, 0, 0],
      cursor: { y: false, drag: { x: false } },
      scales: {
        x: { range: timeShown },
        y: { range: (_plot, _min, max) => [0, Math.max(4, 1.1 * max)] },
      },
      axes: [
        {
          ...axis,
          size: 24,
          incrs: [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => 60 * minutes),
          values: (_plot, times) => times.map((time) => clockTime(time)),
        },
        {
          ...axis,
          size: (_plot, labels: string[] | null) =>
            14 + 6.5 * Math.max(0, ...(labels ?? []).map((label) => label.length)),
          incrs: unit.steps,
          values: (_plot, values) => values.map((value) => unit.format(value).replace('.0 ', ' ')),
        },
      ],
      series: [
        { label: 'At', value: legendValue((time) => clockTime(time, { second: '2-digit' })) },
        ...lines.map(({ label, colour, filled }): UPlot.Series => ({
          label,
          width: 1.5,
          stroke: () => cssValue(colour),
          fill: filled ? () => `${cssValue(colour)}30` : undefined,
          points: { show: (plot) => plot.data[0].length === 1 },
          value: legendValue((value) => unit.format(value)),
        })),
      ],
    };
    this.plot = new uPlot(options, [[], ...lines.map(() => [])], figure);
    new ResizeObserver(([entry]) => this.plot.setSize({ width: entry!.contentRect.width, height: HEIGHT })).observe(
      figure,
    );
    // A canvas keeps its colours until it is painted again.
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => this.plot.redraw(false));
  }

  /** The node sends ages, so its wall clock need not agree with the browser's. */
  show({ agesMs, series }: Timeline): void {
    const now = Date.now();
    this.plot.setData([agesMs.map((age) => (now - age) / 1000), ...this.lines.map(({ name }) => series[name])]);
  }
}
