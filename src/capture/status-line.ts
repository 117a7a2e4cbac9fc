const ERASE_LINE = '\r\x1b[K';

/** Progress on standard error, drawn over itself. It shows only on a terminal. */
export class StatusLine {
  private isDrawn = false;

  show(text: string): void {
    if (!process.stderr.isTTY) return;
    // A line that wraps could not be erased.
    process.stderr.write(ERASE_LINE + text.slice(0, (process.stderr.columns || Infinity) - 1));
    this.isDrawn = true;
  }

  /** A line that stays, also in a log. */
  say(text: string): void {
    this.erase();
    console.error(text);
  }

  erase(): void {
    if (this.isDrawn) process.stderr.write(ERASE_LINE);
    this.isDrawn = false;
  }
}
