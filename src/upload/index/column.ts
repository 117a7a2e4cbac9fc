const PAGE_BITS = 14;
const PAGE_ROWS = 1 << PAGE_BITS;

/** A 32-bit number for each row, 0 until it is set. It grows by pages, so nothing is ever copied. */
export class Column {
  private readonly pages: Int32Array[] = [];

  get(row: number): number {
    return this.pages[row >> PAGE_BITS]?.[row & (PAGE_ROWS - 1)] ?? 0;
  }

  set(row: number, value: number): void {
    (this.pages[row >> PAGE_BITS] ??= new Int32Array(PAGE_ROWS))[row & (PAGE_ROWS - 1)] = value;
  }
}
