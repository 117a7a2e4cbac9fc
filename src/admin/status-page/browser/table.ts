import { element, setChildren, setText } from './dom.js';
import { formatCount } from './words.js';

const ROWS_AT_FIRST = 15;

export interface Column<Row> {
  title: string;
  text(row: Row): string;
  /** Makes it a column of figures, which sorts by this and starts with the largest. */
  amount?(row: Row): number;
  /** It holds a stranger's text, which may be long. */
  wide?: boolean;
}

/** Digits compare as numbers, so 10.0.0.9 comes before 10.0.0.10. */
const collator = new Intl.Collator('en', { numeric: true });

const classOf = <Row>(column: Column<Row>): string => (column.amount ? 'figure' : column.wide ? 'wide' : '');

/** Sorts by a click on a heading, and keeps that order through updates. */
export class Table<Row> {
  private readonly headings: HTMLElement[];
  private readonly body = element('tbody');
  private readonly scroller: HTMLElement;
  private readonly empty = element('p', 'quiet');
  private readonly more = element('button', 'more');
  private rows: readonly Row[] = [];
  private descending: boolean;
  private showsAll = false;

  constructor(
    parent: HTMLElement,
    private readonly columns: readonly Column<Row>[],
    private sortedBy: Column<Row>,
  ) {
    this.descending = sortedBy.amount !== undefined;
    this.headings = columns.map((column) => {
      const button = element('button', '', column.title);
      button.addEventListener('click', () => this.sortBy(column));
      return element('th', classOf(column), button);
    });
    this.more.addEventListener('click', () => {
      this.showsAll = !this.showsAll;
      this.draw();
    });
    const head = element('thead', '', element('tr', '', ...this.headings));
    this.scroller = element('div', 'scroller', element('table', '', head, this.body));
    parent.append(this.scroller, this.empty, this.more);
  }

  /** Shows the rows in which some cell contains `filter`. */
  show(rows: readonly Row[], whenEmpty: string, filter = ''): void {
    const wanted = filter.trim().toLowerCase();
    const matches = (row: Row): boolean =>
      this.columns.some((column) => column.text(row).toLowerCase().includes(wanted));
    this.rows = rows.filter(matches);
    setText(this.empty, rows.length > 0 ? 'Nothing matches the filter.' : whenEmpty);
    this.draw();
  }

  private sortBy(column: Column<Row>): void {
    this.descending = column === this.sortedBy ? !this.descending : column.amount !== undefined;
    this.sortedBy = column;
    this.draw();
  }

  private draw(): void {
    const { rows, columns, sortedBy: by, descending } = this;
    const compare = (a: Row, b: Row): number =>
      by.amount ? by.amount(a) - by.amount(b) : collator.compare(by.text(a), by.text(b));
    const shown = rows
      .toSorted((a, b) => (descending ? compare(b, a) : compare(a, b)))
      .slice(0, this.showsAll ? undefined : ROWS_AT_FIRST);
    for (const [at, row] of shown.entries()) {
      const cells = columns.map((column) => element('td', classOf(column), column.text(row)));
      for (const [index, cell] of cells.entries()) {
        // A phone shows each row as a block, with this label beside each value.
        cell.dataset.label = columns[index]!.title;
        if (cell.className === 'wide') cell.title = cell.textContent;
      }
      setChildren(this.body.rows[at] ?? this.body.insertRow(), cells);
    }
    while (this.body.rows.length > shown.length) this.body.deleteRow(-1);

    for (const [at, heading] of this.headings.entries()) {
      heading.ariaSort = columns[at] === by ? (descending ? 'descending' : 'ascending') : null;
    }
    this.scroller.hidden = rows.length === 0;
    this.empty.hidden = rows.length > 0;
    this.more.hidden = rows.length <= ROWS_AT_FIRST;
    setText(this.more, this.showsAll ? `Show only ${ROWS_AT_FIRST}` : `Show all ${formatCount(rows.length)}`);
  }
}
