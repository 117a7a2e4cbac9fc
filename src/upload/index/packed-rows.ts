import { Column } from './column.js';

const UNIT_BYTES = 16;
const PAGE_UNITS = 1 << 16;

/** Numbered texts, kept in buffers where the garbage collector need not visit them. Rows count from 1. */
export class PackedRows {
  /** The highest row that was ever used. */
  last = 0;
  private readonly pages: Buffer[] = [];
  private readonly starts = new Column();
  private readonly units = new Column();
  private readonly lengths = new Column();
  private readonly freeRows: number[] = [];
  /** By their size in units, the places that texts have left. */
  private readonly freePlaces: number[][] = [];
  private nextUnit = 0;

  /** A row that stays the caller's until it is deleted. */
  take(): number {
    return this.freeRows.pop() ?? ++this.last;
  }

  get(row: number): string {
    const [page, at] = this.locate(this.starts.get(row));
    return page.toString('utf8', at, at + this.lengths.get(row));
  }

  /** A text that outgrows its place leaves a hole, so `spareBytes` makes room for what is expected. */
  set(row: number, text: string, spareBytes: number): void {
    const length = Buffer.byteLength(text);
    if (length > this.units.get(row) * UNIT_BYTES) {
      this.release(row);
      this.units.set(row, Math.ceil((length + spareBytes) / UNIT_BYTES));
      this.starts.set(row, this.allocate(this.units.get(row)));
    }
    const [page, at] = this.locate(this.starts.get(row));
    page.write(text, at);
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
    const units = this.units.get(row);
    if (units > 0) (this.freePlaces[units] ??= []).push(this.starts.get(row));
    this.units.set(row, 0);
  }
}
