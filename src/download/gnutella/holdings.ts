import type { HeaderBlock } from '../../wire/handshake.js';
import type { Range } from '../content.js';
import type { PieceFilter } from '../picker/gaps.js';
import type { Fetcher } from '../picker/lease.js';
import type { Picker } from '../picker/picker.js';
import { availableRangesIn } from './mesh.js';

const EVERYTHING: readonly Range[] = [{ start: 0, end: Infinity }];

/** The bytes that a servent has. Until it says otherwise, that is the whole file. */
export class Holdings {
  private ranges = EVERYTHING;

  get firstByte(): number {
    return this.ranges[0]?.start ?? 0;
  }

  /** A refusal may leave the ranges out to save room. Data without them comes from a whole file. */
  learn(headers: HeaderBlock, withData: boolean): void {
    const isWhole = withData && headers.get('X-Available') === undefined;
    this.ranges = availableRangesIn(headers) ?? (isWhole ? EVERYTHING : this.ranges);
  }

  /** The end of the range that holds `position`, or `position` itself if none does. */
  reachFrom(position: number): number {
    return this.ranges.find(({ start, end }) => start <= position && position < end)?.end ?? position;
  }

  /** The pieces for which it has the next byte that is needed, and has not been found to have it wrong. */
  offers({ board }: Picker, servent: Fetcher): PieceFilter {
    return (piece) =>
      this.reachFrom(board.resumePoint(piece)) > board.resumePoint(piece) && !board.referee?.hasFailed(servent, piece);
  }
}
