import stringWidth from 'string-width';
import { formatBytes, formatDuration, formatShare } from '../base/format.js';
import { printable } from '../base/printable.js';
import type { Report, SourceReport } from './report.js';

export const REFRESH_MS = 250;
const PLAIN_LINE_MS = 5000;
const RATE_WINDOW_MS = 5000;
const MAX_WAITING_SHOWN = 5;
const BAR_WIDTH = { least: 8, most: 30 };

export interface Screen {
  write(text: string): unknown;
  isTTY?: boolean;
  columns?: number;
}

function cut(text: string, width: number): string {
  if (stringWidth(text) <= width) return text;
  const characters = [...text].slice(0, Math.max(0, width));
  while (characters.length > 0 && stringWidth(characters.join('')) >= width) characters.pop();
  return width > 0 ? `${characters.join('')}…` : '';
}

const noteOf = ({ name, note }: SourceReport): string => printable(`${name}: ${note}`);

/** A bar that is redrawn in place on a terminal, and plain lines anywhere else. */
export class Progress {
  private samples: { at: number; bytes: number }[] = [];
  private linesOnScreen = 0;
  private lastPlain = { at: -Infinity, bytes: -1 };
  private notesTold = new Set<string>();
  /** Since data last came. */
  private readonly faultsTold = new Set<string>();

  constructor(private readonly screen: Screen) {}

  show(report: Report, now: number): void {
    // Bytes found on the disk are no part of the rate.
    if (report.phase !== 'fetching') this.samples = [];
    else
      this.samples = [...this.samples.filter(({ at }) => now - at <= RATE_WINDOW_MS), { at: now, bytes: report.bytes }];
    // A swarm has too many peers coming and going to tell of each.
    const told = report.sources.filter(({ kind, note }) => note && (kind === 'mirror' || kind === 'servent'));
    if (this.screen.isTTY) this.draw(report, told);
    else this.print(report, told, now);
  }

  clear(): void {
    this.screen.write(this.erasure());
  }

  private erasure(): string {
    const lines = this.linesOnScreen;
    this.linesOnScreen = 0;
    return lines === 0 ? '' : `\r\x1b[${lines}A\x1b[J`;
  }

  private figures({ phase, size, bytes, search, sources }: Report): string {
    if (search && !sources.some(({ state }) => state === 'active')) return search;
    if (phase === 'checking') return 'checking';
    if (size === undefined) return bytes > 0 ? `${formatBytes(bytes)} of unknown size` : 'waiting for a source';
    const [first, last] = [this.samples[0], this.samples.at(-1)];
    const perMs =
      first && last && last.at > first.at ? Math.max(0, last.bytes - first.bytes) / (last.at - first.at) : 0;
    const eta = perMs > 0 ? formatDuration(Math.max(1000, (size - bytes) / perMs)) : '-';
    return `${formatShare(bytes, size)} of ${formatBytes(size)}  ${formatBytes(perMs * 1000)}/s  ETA ${eta}`;
  }

  private draw(report: Report, told: readonly SourceReport[]): void {
    // The last column stays empty: some terminals wrap as soon as it is written.
    const width = (this.screen.columns || 80) - 1;
    const figures = this.figures(report);
    const name = cut(printable(report.name), Math.min(width >> 2, width - figures.length - BAR_WIDTH.least - 4));
    const barWidth = Math.min(BAR_WIDTH.most, width - figures.length - stringWidth(name) - 4);
    const filled = Math.floor((barWidth * report.bytes) / (report.size || Infinity));
    const bar = barWidth < BAR_WIDTH.least ? '' : `[${'#'.repeat(filled)}${'-'.repeat(barWidth - filled)}]`;
    const waiting = told.filter(({ state }) => state === 'waiting').slice(0, MAX_WAITING_SHOWN);
    const noteWidth = ({ note }: SourceReport): number => Math.max(21, width - 4 - note!.length);
    const notes = waiting.map((source) => `  ${noteOf({ ...source, name: cut(source.name, noteWidth(source)) })}`);
    const lines = [[name, bar, figures].filter(Boolean).join(' '), ...notes];
    this.screen.write(this.erasure() + lines.map((line) => `${cut(line, width)}\n`).join(''));
    this.linesOnScreen = lines.length;
  }

  private print(report: Report, told: readonly SourceReport[], now: number): void {
    const notes = new Set(told.filter(({ state }) => state === 'waiting' || state === 'dropped').map(noteOf));
    if (report.search) notes.add(report.search);
    // A fault that only repeats itself is told once, or ten minutes without a network would fill a log.
    if (this.samples.at(-2)?.bytes !== report.bytes) this.faultsTold.clear();
    for (const note of notes) {
      const fault = /^(.*); trying again in /.exec(note)?.[1];
      if (!this.notesTold.has(note) && !(fault && this.faultsTold.has(fault))) this.screen.write(`${note}\n`);
      if (fault) this.faultsTold.add(fault);
    }
    this.notesTold = notes;
    const { at, bytes } = this.lastPlain;
    if (
      this.samples.length < 2 ||
      (report.size === undefined && report.bytes === 0) ||
      now - at < PLAIN_LINE_MS ||
      report.bytes === bytes
    )
      return;
    this.lastPlain = { at: now, bytes: report.bytes };
    this.screen.write(`${printable(report.name)}: ${this.figures(report)}\n`);
  }
}
