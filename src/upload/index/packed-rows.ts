import { Column } from './column.js';

const UNIT_BYTES = 32;
const PAGE_UNITS = 1 << 15;

/** Numbered texts, kept in buffers where the garbage collector need not visit them. Rows count from 1. */
export class PackedRows {
  /** The highest row that was ever used. */
  last = 0;
  private readonly pages: Buffer[] = [];
  private readonly starts = new Column();
  private readonly lengths = new Column();
  private readonly freeRows: number[] = [];
  /** By their size in units, the places that texts have left. */
  private readonly freePlaces: number[][] = [];
  private nextUnit = 0;

  /** A row that stays the caller's until it is deleted. */
  take(): number {
    return this.freeRows.pop() ?? ++this.last;
  }

  /** Empty for a row that is not in use. */
  get(row: number): string {
    const [page, at] = this.locate(this.starts.get(row));
    return page.toString('utf8', at, at + this.lengths.get(row));
  }

  set(row: number, text: string): void {
    this.release(row);
    const length = Buffer.byteLength(text);
    const start = this.allocate(Math.ceil(length / UNIT_BYTES));
    const [page, at] = this.locate(start);
    page.write(text, at);
    this.starts.set(row, start);
    this.lengths.set(row, length);
  }

  delete(row: number): void {
    this.release(row);
    this.freeRows.push(row);
  }

  private locate(unit: number): [page: Buffer, at: number] {
    const page = (this.pages[Math.floor(unit / PAGE_UNITS)] ??= Buffer.alloc(PAGE_UNITS * UNIT_BYTES));
    return [page, (unit % PAGE_UNITS) * UNIT_BYTES];
  }

  private allocate(units: number): number {
    const reused = this.freePlaces[units]?.pop();
    if (reused !== undefined) return reused;
    const leftInPage = PAGE_UNITS - (this.nextUnit % PAGE_UNITS);
    if (units > leftInPage) this.nextUnit += leftInPage;
    return (this.nextUnit += units) - units;
  }

  private release(row: number): void {
    const units = Math.ceil(this.lengths.get(row) / UNIT_BYTES);
    if (units > 0) (this.freePlaces[units] ??= []).push(this.starts.get(row));
    this.lengths.set(row, 0);
  }
}
